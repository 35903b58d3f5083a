"""JAX log densities as targets. `model.py` is the way in."""
