"""Estimates that another program made: a vector with its covariance, or a statsmodels result."""
