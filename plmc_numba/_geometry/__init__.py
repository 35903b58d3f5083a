"""The coordinates that chains move in, and the mode and the curvature that choose them."""
