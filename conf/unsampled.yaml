# `sensitivity` without its default sampler, which shows whether an experiment names one.
defaults:
  - sampler: null
  - base
  - _self_
