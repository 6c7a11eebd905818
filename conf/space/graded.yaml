# Density and angles vary from the lower plate to the upper. `rho` is the mean density whatever the
# other variables are, so space.variables.rho.fixed=0.3 compares structures of equal mass.
variables:
  rho: {low: 0.3, high: 0.6}
  rho_gradient: {low: -0.2, high: 0.2}  # top minus bottom
  rho_bulge: {low: -0.1, high: 0.1}  # middle minus the mean of the ends
  theta1_bottom: {low: 0, high: 90}
  theta2_bottom: {low: 0, high: 90}
  theta3_bottom: {low: 0, high: 90}
  theta1_top: {low: 0, high: 90}
  theta2_top: {low: 0, high: 90}
  theta3_top: {low: 0, high: 90}
