# Each design gets `resolution` cells along an edge, or more until its walls are `wall_cells` thick.
levels:
  low: {cost: 0.22, resolution: 20, wall_cells: 1.0}
  high: {cost: 1, resolution: 30, wall_cells: 1.5}
