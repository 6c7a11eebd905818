problem:
  timeout: null
  retries: 0
  seed: 0
  files: []
  tracked: []
  untracked: []
  env: {}
  fail_if: []
  function: model.py:evaluate
  kind: python
  python: null
material: null
space:
  variables:
    a:
      low: 0.0
      high: 1.0
      scale: linear
      type: float
      fixed: null
    load:
      low: null
      high: null
      scale: linear
      type: float
      fixed: null
      distribution: normal
      mean: 1.0
      std: 0.1
  constraints: null
  baseline: null
fidelity:
  levels:
    coarse:
      cost: 0.5
      mesh: 2
    fine:
      cost: 1
      mesh: 100
objective:
  name: y
  goal: min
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
  optimize: 10.0
  iterations: null
  cheap_share: 0.5
  total: null
  tolerance: null
robust:
  enabled: true
  finalists: 2
  seeds: 3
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
cache: STUDY/robust/cache
study_dir: STUDY/robust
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
