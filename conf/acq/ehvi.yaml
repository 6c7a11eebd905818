# Expected hypervolume improvement for two to four objectives; the target level alone.
name: ehvi
incumbent: mean
time_limit: 120.0
