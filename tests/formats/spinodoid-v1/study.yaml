fidelity:
  levels: {low: {cost: 0.25, resolution: 12}, high: {cost: 1, resolution: 16}}
budget: {initial: 3, optimize: 3}
workers: 1
cache: cache
