"""Sensitivity analysis and multi-fidelity Bayesian optimisation for slow simulators."""

import sys

from mfbo_cli.moved import Finder

__version__ = "0.1.0"

sys.meta_path.insert(0, Finder)
