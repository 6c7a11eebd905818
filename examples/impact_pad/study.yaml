problem:
  kind: cellular
  size: 40 # a cube of 40 mm
  crush_distance: 24
  drop: {mass: 0.004, velocity: 10000} # 4 kg at 10 m/s, in t and mm/s
material: petg_full

space:
  variables:
    family: {choices: [gyroid, diamond, honeycomb]}
    rho: {low: 0.28, high: 0.4, step: 0.02} # the share of the cube that is solid
    cells: {fixed: 2}

fidelity:
  levels:
    low: {cost: 0.25, resolution: 20, wall_cells: 0.8}
    high: {cost: 1, resolution: 28, wall_cells: 1.2}

objective: {name: peak_g, goal: min, unit: g}
constraints:
  - {name: stroke, max: 20, unit: mm}

budget: {total: 4}
