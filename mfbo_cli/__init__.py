"""Sensitivity analysis and multi-fidelity Bayesian optimisation for slow simulators."""

__version__ = "0.1.0"
