# Every family at one mean density, each with its own variables.
variables:
  family: {choices: [spinodoid, shell_spinodoid, gyroid, diamond, honeycomb]}
  rho: {low: 0.2, high: 0.5, fixed: 0.3}
  rho_gradient: {low: -0.15, high: 0.15}  # top minus bottom
  rho_bulge: {low: -0.05, high: 0.05}  # middle minus the mean of the ends
  cells: {low: 2, high: 3, type: int, when: "family in ['gyroid', 'diamond', 'honeycomb']"}
  theta1: {low: 0, high: 90, when: "family in ['spinodoid', 'shell_spinodoid']"}
  theta2: {low: 0, high: 90, when: "family in ['spinodoid', 'shell_spinodoid']"}
  theta3: {low: 0, high: 90, when: "family in ['spinodoid', 'shell_spinodoid']"}
