# @package _global_
# The compression tests of Thakolkaran et al., Extreme Mechanics Letters 74 (2025) 102274.
# docs/measured-shells.md says where each value comes from.
defaults:
  - override /problem: shell_spinodoid
  - override /space: shell_wall
  - override /material: null

problem:
  shell_waves: 5.0
  crush_distance: 15.6  # 39% strain
  speed: 32000.0  # 0.02 of the speed of sound
  mass_scaling: 1.0
space:
  variables:
    wall: {fixed: 0.026}
fidelity:
  levels:
    low: {cost: 0.43, wall_cells: 0.8}
    high: {wall_cells: 1.0}
material:
  name: printed resin
  density: 1.2e-9
  youngs_modulus: 3160.0
  poisson_ratio: 0.35
  hardening: [[0.0, 64.0], [1.0, 164.0]]
