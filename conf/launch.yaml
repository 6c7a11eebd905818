# What Hydra's launcher sees of a sweep: the jobs' numbers. Their configs are in their folders.
defaults:
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

job: 0

hydra:
  output_subdir: null
  sweep:
    dir: ${oc.env:MFBO_SWEEP_DIR}/.launcher
    subdir: .
