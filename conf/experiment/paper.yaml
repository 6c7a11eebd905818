# @package _global_
# The set-up of Guo et al., arXiv 2507.22079. Add surrogate=paper for its way of fitting too, which
# takes longer than all the solves together.
defaults:
  - override /budget: paper
  - override /sampler: saltelli
  - override /surrogate: multitask

problem:
  field: gibbon
  seed: 123
  scheme: original
keep_best: false
fidelity:
  levels:
    low: {cost: 0.11}
sampler:
  n: 196
