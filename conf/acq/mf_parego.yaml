# parego, with cheap levels valued as in mf_voi.
name: mf_parego
incumbent: mean
patience: 3.0
fallback: true
time_limit: 120.0
adaptive: true
