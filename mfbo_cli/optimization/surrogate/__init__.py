"""From results to a posterior: screens, transforms, covariances and fits."""

MOVED = {
    "models:MIN_EVIDENCE": "optimization.surrogate.level_choice:MIN_EVIDENCE",
    "models:MIN_TARGET_POINTS_TO_JUDGE": "optimization.surrogate.level_choice:MIN_RESULTS_TO_JUDGE",
    "posterior:Beliefs": "optimization.surrogate.posterior:StudyPosterior",
}
