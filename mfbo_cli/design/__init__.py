"""The vocabulary of a study: its space, levels, goals, samples and trials."""
