"""From a posterior to the worth of a trial, and its maximum."""

MOVED = {
    "functions:Situation": "optimization.acquisition.context:ProposalContext",
    "novelty:TERRACE": "optimization.acquisition.novelty:PLATEAU_RADIUS",
}
