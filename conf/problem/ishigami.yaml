# @package _global_
# Ishigami (a = 7, b = 0.1): Sobol' indices known in closed form.
defaults:
  - override /space: null
  - override /fidelity: null
  - override /material: null
  - _self_

problem:
  kind: analytic
  function: ishigami
  noise: 0.0
  seed: 0
space:
  variables:
    x1: {low: -3.141592653589793, high: 3.141592653589793}
    x2: {low: -3.141592653589793, high: 3.141592653589793}
    x3: {low: -3.141592653589793, high: 3.141592653589793}
fidelity:
  levels:
    high: {cost: 1}
objective: {name: y, goal: min}
