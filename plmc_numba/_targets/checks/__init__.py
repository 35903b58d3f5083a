"""Checks of a user's gradient and potential. `user_checks.py` says which are made when."""
