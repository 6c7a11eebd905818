# The two usual levels, and a finer mesh as the target. Costs are ratios of median run times.
levels:
  low: {cost: 0.11, resolution: 20}
  high: {cost: 0.37, resolution: 30}
  fine: {cost: 1, resolution: 40}
