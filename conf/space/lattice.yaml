# Cells along an edge and the grading of the walls, at one mean density.
variables:
  rho: {low: 0.2, high: 0.5, fixed: 0.3}
  cells: {low: 2, high: 4, type: int}
  rho_gradient: {low: -0.15, high: 0.15}  # top minus bottom
  rho_bulge: {low: -0.05, high: 0.05}  # middle minus the mean of the ends
