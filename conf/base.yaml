# What every stage shares. `mfbo STAGE --cfg job` shows all keys; docs/config.md explains them.
defaults:
  - _self_
  - material: petg
  - space: theta
  - fidelity: two_level
  - kernel: matern
  - surrogate: auto
  - acq: auto
  - budget: small
  # Last, so that a test function can bring its own space and levels.
  - problem: spinodoid
  - experiment: null

seed: 0
workers: auto
executor: local
cache: outputs/.cache

hydra:
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S-%f}_${hydra.job.name}
  sweep:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S-%f}_${hydra.job.name}_sweep
    subdir: ${hydra.job.num}
