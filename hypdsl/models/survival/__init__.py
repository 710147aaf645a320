"""Restricted mean survival times of censored data."""
