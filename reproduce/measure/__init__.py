"""The means of measuring: targets, cases, convergence studies and fits."""
