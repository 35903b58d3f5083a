"""What an experiment returns, and all that is done with it: showing, checking, the docs."""
