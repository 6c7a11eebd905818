problem: {kind: python, function: "model.py:evaluate"}
space:
  variables:
    a: {low: 0, high: 1}
    load: {distribution: normal, mean: 1, std: 0.1}
fidelity: {levels: {coarse: {cost: 0.5, mesh: 2}, fine: {cost: 1, mesh: 100}}}
objective: {name: y, goal: min}
robust: {enabled: true, finalists: 2, seeds: 3}
budget: {initial: 4, optimize: 10}
workers: 1
cache: cache
