"""The stationary bias on any target, by linear response along long reference chains."""
