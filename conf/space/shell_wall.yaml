# The three cone angles of a shell spinodoid, in degrees, at one thickness of wall.
variables:
  wall: {low: 0.02, high: 0.06, fixed: 0.04}  # as a share of the edge
  theta1: {low: 0, high: 90}
  theta2: {low: 0, high: 90}
  theta3: {low: 0, high: 90}
