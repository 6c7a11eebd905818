# Variable-fidelity upper confidence bound. `form: printed` is the paper's formula.
name: vf_ucb
form: default
patience: 1.0
fallback: false
time_limit: 120.0
