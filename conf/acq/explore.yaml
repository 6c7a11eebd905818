# Accuracy over the whole space, for a surrogate to export. It needs no objective.
name: explore
patience: 3.0
fallback: true
time_limit: 120.0
