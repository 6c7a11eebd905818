# @package _global_
# Forrester: minimum -6.0207 at 0.7572. The cheap version's minimum lies elsewhere.
defaults:
  - override /space: null
  - override /fidelity: null
  - override /material: null
  - _self_

problem:
  kind: analytic
  function: forrester
  noise: 0.0
  seed: 0
space:
  variables:
    x1: {low: 0, high: 1}
fidelity:
  levels:
    low: {cost: 0.1, accuracy: 0}
    high: {cost: 1, accuracy: 1}
objective: {name: y, goal: min}
