# Value of information for its cost: a cheap trial must promise a better target-level trial.
name: mf_voi
incumbent: mean
patience: 3.0
fallback: true
time_limit: 120.0
adaptive: true
