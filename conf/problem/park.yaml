# @package _global_
# Park's first function: maximum 25.589 at (1, 1, 1, 1).
defaults:
  - override /space: null
  - override /fidelity: null
  - override /material: null
  - _self_

problem:
  kind: analytic
  function: park
  noise: 0.0
  seed: 0
space:
  variables:
    x1: {low: 0, high: 1}
    x2: {low: 0, high: 1}
    x3: {low: 0, high: 1}
    x4: {low: 0, high: 1}
fidelity:
  levels:
    low: {cost: 0.1, accuracy: 0}
    high: {cost: 1, accuracy: 1}
objective: {name: y, goal: max}
