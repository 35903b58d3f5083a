"""Sampling without a given step. `run.py` joins the parts, each of which has one job."""
