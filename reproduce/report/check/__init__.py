"""Compare a stored report with one that was just recomputed."""
