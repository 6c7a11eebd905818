"""Single- and multi-fidelity Bayesian optimisation by ask and tell.

`surrogate/` goes from results to a posterior, `acquisition/` from that to the best trial, and
`policy/` says what may be tried next. Each imports only those before it.
"""

_SAME_NAME = {
    "surrogate": (
        *("covariance", "custom_kernel", "custom_surrogate", "diagnostics", "exact", "failures"),
        *("fitting", "gp", "likelihood", "models", "outliers", "posterior", "prediction"),
        *("scaling", "warp"),
    ),
    "acquisition": ("ascent", "improvement", "incumbent", "novelty", "search"),
    "policy": ("budget", "initial", "probes"),
}
_OF_OUTPUT_MODEL = (
    *("Fit", "Fitted", "OutputModel", "model_output", "log"),
    *("REFIT_GROWTH", "TARGET_REFIT_GROWTH", "MAX_UNFITTED_ROWS", "RESTART_GROWTH"),
)
MOVED = {
    **{name: f"optimization.{to}.{name}" for to, names in _SAME_NAME.items() for name in names},
    **{f"surrogate:{n}": f"optimization.surrogate.output_model:{n}" for n in _OF_OUTPUT_MODEL},
    "acquisition_rule": "optimization.acquisition.protocol",
    "acquisitions": "optimization.acquisition.functions",
    "beliefs": "optimization.surrogate.posterior",
    "ledger": "optimization.policy.budget",
    "optimizer:FAILURES_TO_GIVE_UP_A_LEVEL": "optimization.policy.levels:FAILURES_TO_GIVE_UP",
    "pareto": "design.pareto",
    "ranking:unconfirmed_winners": "optimization.policy.confirmation:unconfirmed_winners",
    "settings:check": "optimization.checks:check",
    "settings:levels_used": "optimization.checks:levels_used",
}
