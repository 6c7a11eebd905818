# A spinodoid cube, crushed between rigid plates by the built-in solver. Units: mm, N, t, s, MPa.
kind: spinodoid
scheme: accurate  # or original: quicker and rougher, as in the published runs
stepping: fast  # or safe: slower, and about 2% higher
field: smooth  # or gibbon: the structure that GIBBON makes after MATLAB's rng(seed)
seed: 0
wave_number: 15.0  # in units of π per cube edge
waves: 1000
size: 40.0
crush_distance: 20.0
speed: 10000.0
friction: 1.0
mass_scaling: 2.0
linear_viscosity: 0.06
quadratic_viscosity: 1.2
densified_curvature: 350.0
