# @package _global_
# Branin against Currin: two objectives, whose front has a hypervolume of about 59.4.
defaults:
  - override /space: null
  - override /fidelity: null
  - override /material: null
  - _self_

problem:
  kind: analytic
  function: branin_currin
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
objective:
  - {name: branin, goal: min, reference: 18}
  - {name: currin, goal: min, reference: 6}
