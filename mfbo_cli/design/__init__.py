"""The vocabulary of a study: its space, levels, goals, samples and trials."""

MOVED = {"findings:bounds_met": "design.bounds:movable_bounds"}
