# The levels of the original scheme.
# `resolution` counts cells along an edge of the cube. Costs are ratios of median run times.
levels:
  low: {cost: 0.29, resolution: 20}
  high: {cost: 1, resolution: 30}
