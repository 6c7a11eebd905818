# `resolution` counts cells along an edge of the cube. Costs are ratios of median run times.
levels:
  low: {cost: 0.25, resolution: 20}
  high: {cost: 1, resolution: 30}
