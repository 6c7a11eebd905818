# @package _global_
# Your own part, from an STL file or an implicit function. See docs/absorbers.md.
defaults:
  - override /space: part
  - override /fidelity: walls
  - _self_

problem:
  kind: part
  stepping: fast
  path: null
  function: null
