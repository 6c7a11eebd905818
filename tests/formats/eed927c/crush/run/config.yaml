problem:
  size: 40.0
  crush_distance: 20.0
  speed: 10000.0
  friction: 1.0
  mass_scaling: 2.0
  linear_viscosity: 0.06
  quadratic_viscosity: 1.2
  kind: spinodoid
  field: smooth
  seed: 0
  wave_number: 6.0
  waves: 1000
  densified_curvature: 350.0
  scheme: accurate
  drop: null
material:
  density: 1.27e-09
  youngs_modulus:
  - 207.843
  - 193.665
  - 193.665
  hardening:
  - - 0.0
    - 56.1
  - - 0.0215
    - 58.0
  - - 0.0598
    - 58.8
  - - 0.0954
    - 60.8
  - - 0.1163
    - 62.8
  - - 0.1422
    - 66.5
  - - 0.1718
    - 72.4
  - - 0.1845
    - 75.9
  - - 0.1969
    - 80.1
  - - 0.2083
    - 85.0
  - - 0.2193
    - 91.4
  - - 0.2273
    - 98.0
  - - 0.2341
    - 106.5
  poisson_ratio: 0.3
  shear_modulus:
  - 79.94
  - 74.487
  - 54.454
  hill_ratios:
  - 0.8713
  - 1.0399
  - 0.7577
  - 0.866
  - 1.0
  - 1.0
  name: PET-G at 20% of its modulus
space:
  variables:
    rho:
      low: 0.3
      high: 0.6
      scale: linear
      type: float
      fixed: 0.3
    theta1:
      low: 0.0
      high: 90.0
      scale: linear
      type: float
      fixed: null
    theta2:
      low: 0.0
      high: 90.0
      scale: linear
      type: float
      fixed: null
    theta3:
      low: 0.0
      high: 90.0
      scale: linear
      type: float
      fixed: null
  constraints: null
  baseline: null
fidelity:
  levels:
    low:
      cost: 0.25
      resolution: 10
    high:
      cost: 1
      resolution: 14
objective:
  name: ea
  goal: max
  reference: null
  value: null
  unit: null
constraints: []
sampler:
  name: sobol
  n: 64
sensitivity:
  method: saltelli
  n: {}
  outputs: null
kernel:
  name: rbf
surrogate:
  name: auto
  priors: true
  lengthscales: per_variable
  roughness: true
  refit: scheduled
  fit_points: 400
  max_points: 5000
  warp: null
  outliers: null
  trend: null
acq:
  name: vf_logei
  form: default
  beta: 2.0
  incumbent: observed
  patience: 1.0
  fallback: false
  time_limit: 120.0
  adaptive: false
  declares: null
budget:
  initial: 4.0
  optimize: 4.0
  iterations: null
  cheap_share: 0.5
  total: null
  tolerance: null
robust:
  enabled: false
  finalists: 3
  seeds: 5
export:
  design: {}
  level: null
  formats:
  - stl
  - vtu
  - calculix
  - abaqus
  frames: 11
  surface_resolution: 90
table:
  columns: {}
  sheet: null
  encoding: null
  delimiter: null
  decimal: null
  level: null
  ignore: []
  statuses: {}
designs: null
data: null
levels: null
input: null
seed: 0
workers: 1
executor: local
dask:
  address: null
  cluster: local
  jobs: 1
  interface: null
  options: {}
cache: STUDY/crush/cache
study_dir: STUDY/crush
derived: null
design: null
slurm:
  cores: null
  tasks: null
  nodes: null
  memory: null
  time: null
  partition: null
  options: {}
  setup: []
  levels: {}
keep_best: true
verify:
  refinements:
  - 1.25
  - 1.5
  fields: 5
  slowdown: 5.0
  cores:
  - gyroid
  - diamond
  - honeycomb
  cells: 2
