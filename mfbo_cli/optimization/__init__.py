"""Single- and multi-fidelity Bayesian optimisation by ask and tell."""
