defaults:
  - sampler: sobol
  - base
  - _self_

export:
  design: {}  # variables that replace those of the run's recommendation
  level: null  # the mesh of the frames and decks; null is the target
  formats: [stl, vtu, calculix, abaqus]
  frames: 11
  surface_resolution: 90  # samples along an edge, for the STL
