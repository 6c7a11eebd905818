# The logarithm of vf_ei. `form: printed` is the paper's formula.
name: vf_logei
form: default
incumbent: observed
patience: 1.0
fallback: false
time_limit: 120.0
