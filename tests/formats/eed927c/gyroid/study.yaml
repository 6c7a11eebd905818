problem: {kind: gyroid}
space:
  variables:
    rho: {low: 0.35, high: 0.5}
    cells: {fixed: 1}
fidelity:
  levels: {low: {cost: 0.25, resolution: 8}, high: {cost: 1, resolution: 12}}
budget: {initial: 3, optimize: 2}
workers: 1
cache: cache
