problem:
  timeout: null
  retries: 0
  seed: 0
  files: []
  tracked: []
  untracked: []
  env: {}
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
    b:
      low: 0.0
      high: 1.0
      scale: linear
      type: float
      fixed: null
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
acq:
  name: auto
  form: default
  beta: 2.0
  incumbent: mean
  patience: 3.0
  fallback: true
  time_limit: 120.0
budget:
  initial: 4.0
  optimize: 3.0
  iterations: null
  cheap_share: 0.5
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
designs: null
data: null
levels: null
input: null
seed: 0
workers: auto
executor: local
dask:
  address: null
  cluster: local
  jobs: 1
  interface: null
  options: {}
cache: STUDY/cache
study_dir: STUDY
