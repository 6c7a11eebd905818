# @package _global_
# Branin: three minima of 0.39789.
defaults:
  - override /space: null
  - override /fidelity: null
  - override /material: null
  - _self_

problem:
  kind: analytic
  function: branin
  noise: 0.0
  seed: 0
space:
  variables:
    x1: {low: -5, high: 10}
    x2: {low: 0, high: 15}
fidelity:
  levels:
    low: {cost: 0.1, accuracy: 0}
    high: {cost: 1, accuracy: 1}
objective: {name: y, goal: min}
