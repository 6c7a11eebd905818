# @package _global_
# Gramacy's constrained problem: minimum 0.5998 at (0.1951, 0.4047).
defaults:
  - override /space: null
  - override /fidelity: null
  - override /material: null
  - _self_

problem:
  kind: analytic
  function: gramacy
  noise: 0.0
  seed: 0
space:
  variables:
    x1: {low: 0, high: 1}
    x2: {low: 0, high: 1}
fidelity:
  levels:
    low: {cost: 0.1, accuracy: 0}
    high: {cost: 1, accuracy: 1}
objective: {name: y, goal: min}
constraints:
  - {name: wave, max: 0}
  - {name: disc, max: 0}
