"""Convergence studies: a method's errors over a range of steps, and the cost of an ε."""
