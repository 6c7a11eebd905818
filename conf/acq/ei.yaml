# Expected improvement, at the target level alone.
name: ei
incumbent: observed
time_limit: 120.0
