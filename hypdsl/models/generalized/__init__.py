"""Generalized linear models: binary outcomes, counts and positive measurements."""
