# The two usual levels, and a finer mesh as the target. Costs are ratios of median run times.
levels:
  low: {cost: 0.08, resolution: 20}
  high: {cost: 0.33, resolution: 30}
  fine: {cost: 1, resolution: 40}
