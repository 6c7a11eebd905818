# @package _global_
# Hartmann in six variables: minimum -3.32237, and a rival of -3.2032.
defaults:
  - override /space: null
  - override /fidelity: null
  - override /material: null
  - _self_

problem:
  kind: analytic
  function: hartmann6
  noise: 0.0
  seed: 0
space:
  variables:
    x1: {low: 0, high: 1}
    x2: {low: 0, high: 1}
    x3: {low: 0, high: 1}
    x4: {low: 0, high: 1}
    x5: {low: 0, high: 1}
    x6: {low: 0, high: 1}
fidelity:
  levels:
    low: {cost: 0.1, accuracy: 0}
    high: {cost: 1, accuracy: 1}
objective: {name: y, goal: min}
