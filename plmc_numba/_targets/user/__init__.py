"""`Target`: a user's own functions, compiled if they can be."""
