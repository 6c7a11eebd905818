# @package _global_
# The most energy under a limit on the force, across all families, at density 0.3 in real PET-G.
defaults:
  - override /problem: cellular
  - override /material: petg_full

objective: {name: energy, goal: max, unit: N·mm}
constraints:
  - {name: max_force, max: 20000, unit: N}
# Two cells keep the lattices' walls thick, so that every family is solved near resolution 30.
space:
  variables:
    cells: {fixed: 2}
fidelity:
  levels:
    low: {cost: 0.33}
    high: {wall_cells: 1.2}
verify: {fields: 3, slowdown: 3.0}
