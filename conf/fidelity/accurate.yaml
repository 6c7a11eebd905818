# The levels of the accurate scheme, whose target is within a few percent of a converged mesh.
levels:
  low: {cost: 0.12, resolution: 20}
  high: {cost: 1, resolution: 36}
