# Printed PET-G at its whole modulus: `petg` with five times the stiffness. See there for the source.
name: PET-G
density: 1.27e-9
youngs_modulus: [1039.215, 968.325, 968.325]  # 1, 2, 3
poisson_ratio: 0.3
shear_modulus: [399.7, 372.435, 272.27]  # 12, 13, 23
hill_ratios: [0.8713, 1.0399, 0.7577, 0.866, 1.0, 1.0]  # 11, 22, 33, 12, 13, 23
hardening:  # plastic strain, yield stress; or the path of a table with these two columns
  - [0.0, 56.1]
  - [0.0215, 58.0]
  - [0.0598, 58.8]
  - [0.0954, 60.8]
  - [0.1163, 62.8]
  - [0.1422, 66.5]
  - [0.1718, 72.4]
  - [0.1845, 75.9]
  - [0.1969, 80.1]
  - [0.2083, 85.0]
  - [0.2193, 91.4]
  - [0.2273, 98.0]
  - [0.2341, 106.5]
