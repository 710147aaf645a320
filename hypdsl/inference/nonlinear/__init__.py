"""Nonlinear hypotheses. Each is replaced by a tangent, which any test of a linear hypothesis can take."""
