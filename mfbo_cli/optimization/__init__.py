"""Single- and multi-fidelity Bayesian optimisation by ask and tell."""

MOVED = {
    "acquisitions:Situation": "optimization.acquisitions:ProposalContext",
    "beliefs": "optimization.posterior",
    "budget:Ledger": "optimization.budget:BudgetAccount",
    "ledger": "optimization.budget",
    "novelty:TERRACE": "optimization.novelty:PLATEAU_RADIUS",
    "posterior:Beliefs": "optimization.posterior:StudyPosterior",
}
