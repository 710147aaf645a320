"""Random terms with the binomial, Poisson and negative binomial families."""
