# @package _global_
# A search across all families of shapes. See docs/absorbers.md.
defaults:
  - override /space: families
  - override /fidelity: walls
  - _self_

problem:
  kind: cellular
  stepping: fast
  imperfection: 0.01  # how far the walls are out of place, as a share of a cell's width
  shell_waves: 3.0  # of a shell spinodoid, along an edge
