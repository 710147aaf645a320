"""Internal: power, sample size and level, for the design of a model."""
