# The graded gyroid whose force rises from 7 to 11 kN over the stroke.
problem: {kind: gyroid}
material: petg_full

space:
  variables:
    cells: {fixed: 2}
    rho: {low: 0.2, high: 0.4}
    rho_gradient: {low: 0, high: 0.2} # top minus bottom
    rho_bulge: {low: -0.05, high: 0.05} # middle minus the mean of the ends

measurements:
  - name: wanted
    x: displacement
    y: force
    points: [[4, 7000], [6, 7500], [8, 8000], [10, 8500], [12, 9000], [14, 9500], [16, 10000], [18, 10500], [20, 11000]]

budget: {total: 8}
