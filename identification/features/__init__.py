"""Nonlinear predictors that are linear in features of the past."""
