"""Tests and intervals from a fit under the null hypothesis, which do not depend on how it is written."""
