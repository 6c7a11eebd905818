defaults:
  - sampler: sobol
  - base
  - _self_

budget:
  total: 30
