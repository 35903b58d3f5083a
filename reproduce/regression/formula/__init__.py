"""Model formulas, through formulaic, with the checks that it lacks."""
