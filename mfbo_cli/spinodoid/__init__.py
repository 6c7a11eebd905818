"""Spinodoid geometry and its finite-element crush test."""
