"""Internal: the populations from which the models' data sets are simulated."""
