"""Errors that are estimated from chains: coupled runs, radial runs and linear response."""
