# Max-value entropy search: information about the best value, for its cost.
name: mf_mes
patience: 3.0
fallback: true
time_limit: 120.0
