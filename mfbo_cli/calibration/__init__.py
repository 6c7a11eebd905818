"""Fitting a simulator to measurements: the search, and what its fit is worth."""
