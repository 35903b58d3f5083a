"""Logistic and probit regression, and their kernels."""
