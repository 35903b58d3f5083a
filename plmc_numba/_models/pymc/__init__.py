"""PyMC models as targets. `model.py` is the way in."""
