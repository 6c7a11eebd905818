# @package _global_
# A sheet diamond. See docs/absorbers.md.
defaults:
  - override /space: lattice
  - override /fidelity: walls
  - _self_

problem:
  kind: diamond
  stepping: fast
  imperfection: 0.01  # how far the walls are out of place, as a share of a cell's width
