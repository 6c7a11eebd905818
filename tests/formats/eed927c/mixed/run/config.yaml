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
    alloy:
      low: null
      high: null
      scale: linear
      type: float
      fixed: null
      choices:
      - steel
      - aluminium
    sheet:
      low: null
      high: null
      scale: linear
      type: float
      fixed: null
      values:
      - 0.8
      - 1.0
      - 1.5
      unit: mm
    outer:
      low: 20.0
      high: 60.0
      scale: linear
      type: float
      fixed: null
      step: 0.5
    inner:
      low: 5.0
      high: 55.0
      scale: linear
      type: float
      fixed: null
    ribs:
      low: 2.0
      high: 8.0
      scale: linear
      type: int
      fixed: null
      when: alloy == 'aluminium'
  constraints:
  - inner + 2 <= outer
  baseline: null
fidelity:
  levels:
    coarse:
      cost: 0.25
      mesh: 4
    fine:
      cost: 1
      mesh: 100
objective:
  name: specific_energy
  goal: max
  reference: null
  value: null
  unit: null
constraints:
- name: energy
  min: null
  max: 600.0
  unit: null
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
  initial: 6.0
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
cache: STUDY/mixed/cache
study_dir: STUDY/mixed
derived:
  specific_energy: energy / mass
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
