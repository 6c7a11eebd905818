# Variable-fidelity expected improvement. `form: printed` is the paper's formula.
name: vf_ei
form: default
incumbent: observed
patience: 1.0
fallback: false
time_limit: 120.0
