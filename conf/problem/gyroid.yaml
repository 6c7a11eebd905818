# @package _global_
# A sheet gyroid. See docs/absorbers.md.
defaults:
  - override /space: lattice
  - override /fidelity: walls
  - _self_

problem:
  kind: gyroid
  stepping: fast
  imperfection: 0.01  # how far the walls are out of place, as a share of a cell's width
