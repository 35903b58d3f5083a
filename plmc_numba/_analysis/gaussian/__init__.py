"""The law of a chain on a Gaussian target, from the recursion of its moments."""
