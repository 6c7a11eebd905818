# The three cone angles of a shell spinodoid, in degrees, at one relative density.
variables:
  rho: {low: 0.2, high: 0.5, fixed: 0.3}
  theta1: {low: 0, high: 90}
  theta2: {low: 0, high: 90}
  theta3: {low: 0, high: 90}
