# An STL as it is. Set `fixed` to null to search over thicker and thinner walls.
variables:
  offset: {low: -0.2, high: 0.2, fixed: 0, unit: mm}  # how far the surface is moved outwards
