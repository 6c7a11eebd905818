defaults:
  # A short Saltelli sample would put all the first target-level designs in one block.
  - sampler: sobol
  - base
  - _self_
