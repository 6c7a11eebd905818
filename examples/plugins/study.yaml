# Every part is named by _target_. The other keys of its section are its arguments.
problem: {_target_: parts.Cantilever, length: 400}
kernel: {_target_: gpytorch.kernels.RQKernel}
surrogate: {_target_: botorch.models.SingleTaskMultiFidelityGP}
acq: {_target_: parts.Optimism, width: 1.5}

space:
  variables:
    height: {low: 15, high: 50, unit: mm}
    taper: {low: 0, high: 0.8}
fidelity:
  levels:
    coarse: {cost: 0.25, segments: 3}
    fine: {cost: 1, segments: 200}
objective: {name: penalised_mass, goal: min}
budget: {initial: 6, optimize: 5}
