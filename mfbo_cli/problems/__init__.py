"""What can be evaluated: test functions, the spinodoid, and a user's own simulator."""
