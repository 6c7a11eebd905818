# @package _global_
# Currin's exponential function: maximum 13.7987 at (0.2167, 0).
defaults:
  - override /space: null
  - override /fidelity: null
  - override /material: null
  - _self_

problem:
  kind: analytic
  function: currin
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
objective: {name: y, goal: max}
