"""The law of a chain on any one-dimensional target, solved for on a grid."""
