# Several objectives, weighted anew at random for each proposal; the target level alone.
name: parego
incumbent: mean
time_limit: 120.0
