"""`plmc posterior`: from a data file and a formula to a fitted binary regression."""
