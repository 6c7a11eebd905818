# @package _global_
# The set-up of Guo et al., arXiv 2507.22079.
defaults:
  - override /budget: paper
  - override /sampler: saltelli
  - override /surrogate: paper

problem:
  field: gibbon
  seed: 123
fidelity:
  levels:
    low: {cost: 0.11}
sampler:
  n: 196
# The paper refits at every step, which would take longer than all the solves together.
surrogate:
  refit: scheduled
  fit_points: 400
