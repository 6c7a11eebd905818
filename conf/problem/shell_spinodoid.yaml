# @package _global_
# A thin shell on the median surface of a random field. See docs/absorbers.md.
defaults:
  - override /space: shell
  - override /fidelity: walls
  - _self_

problem:
  kind: shell_spinodoid
  stepping: fast
  shell_waves: 3.0  # of a shell spinodoid, along an edge
