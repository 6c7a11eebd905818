"""Sobol' indices, their convergence, and how well the levels agree."""
