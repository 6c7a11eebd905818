problem:
  kind: manual
  outputs: []
material: null
space:
  variables:
    oven:
      low: 40.0
      high: 90.0
      scale: linear
      type: float
      fixed: null
      unit: °C
    binder:
      low: null
      high: null
      scale: linear
      type: float
      fixed: null
      choices:
      - wax
      - resin
  constraints: null
  baseline: null
fidelity:
  levels:
    high:
      cost: 1.0
objective:
  name: strength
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
  name: matern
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
  name: auto
  form: default
  beta: 2.0
  incumbent: mean
  patience: 3.0
  fallback: true
  time_limit: 120.0
  adaptive: true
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
workers: 2
executor: local
dask:
  address: null
  cluster: local
  jobs: 1
  interface: null
  options: {}
cache: STUDY/manual/outputs/.cache
study_dir: STUDY/manual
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
