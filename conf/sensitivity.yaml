defaults:
  - sampler: saltelli
  - base
  - _self_
