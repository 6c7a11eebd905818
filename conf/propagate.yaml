defaults:
  - sampler: sobol
  - base
  - _self_
