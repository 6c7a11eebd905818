problem: {kind: spinodoid, wave_number: 6}
fidelity:
  levels: {low: {cost: 0.25, resolution: 10}, high: {cost: 1, resolution: 14}}
budget: {initial: 4, optimize: 4}
workers: 1
cache: cache
