"""`cheapest_run`: the step, length and friction that reach ε with the fewest calls."""
