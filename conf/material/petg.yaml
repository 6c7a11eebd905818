# Printed PET-G in compression, from Kansara, Khosroshahi, Guo, Bessa and Tan, CMAME 2025, 117890
# (GitHub MCM-QMUL/MOBO, MIT). The table is 13 of their 803 points. Units: mm, t, s, MPa.
# Its moduli are a FIFTH of the real ones, as in those authors' Abaqus runs. A real part absorbs
# about three times as much: use material=petg_full for that.
name: PET-G at 20% of its modulus
density: 1.27e-9
youngs_modulus: [207.843, 193.665, 193.665]  # 1, 2, 3
poisson_ratio: 0.3
shear_modulus: [79.940, 74.487, 54.454]  # 12, 13, 23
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
