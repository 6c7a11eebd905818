"""The vocabulary of a study: its space, levels, goals, samples and trials."""

MOVED = {
    "findings:bounds_met": "design.bounds:movable_bounds",
    "pareto:front": "design.ranking:front",
    "pareto:hypervolume_history": "design.ranking:hypervolume_history",
    "pareto:reference_point": "design.ranking:reference_point",
}
