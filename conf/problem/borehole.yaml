# @package _global_
# Flow through a borehole: maximum 309.58, at a corner.
defaults:
  - override /space: null
  - override /fidelity: null
  - override /material: null
  - _self_

problem:
  kind: analytic
  function: borehole
  noise: 0.0
  seed: 0
space:
  variables:
    rw: {low: 0.05, high: 0.15}
    r: {low: 100, high: 50000}
    Tu: {low: 63070, high: 115600}
    Hu: {low: 990, high: 1110}
    Tl: {low: 63.1, high: 116}
    Hl: {low: 700, high: 820}
    L: {low: 1120, high: 1680}
    Kw: {low: 9855, high: 12045}
fidelity:
  levels:
    low: {cost: 0.1, accuracy: 0}
    high: {cost: 1, accuracy: 1}
objective: {name: y, goal: max}
