"""Implicit shapes. Each is a function of position, and knows nothing of the solver."""
