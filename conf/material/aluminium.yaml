# An isotropic metal, with round figures typical of a 6000-series alloy. Units: mm, t, s, MPa.
name: aluminium
density: 2.7e-9
youngs_modulus: 69000.0
poisson_ratio: 0.33
shear_modulus: null
hill_ratios: [1.0, 1.0, 1.0, 1.0, 1.0, 1.0]
hardening:  # plastic strain, yield stress; or the path of a table with these two columns
  - [0.0, 270.0]
  - [0.02, 300.0]
  - [0.1, 340.0]
  - [1.0, 420.0]
