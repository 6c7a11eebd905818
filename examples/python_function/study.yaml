# The angle and the mass of ball that give the longest throw for a fixed energy.
problem:
  kind: python
  function: model.py:throw

space:
  variables:
    angle: {low: 10, high: 70}                   # degrees
    mass: {low: 0.005, high: 0.5, scale: log}    # kg

fidelity:
  levels:
    coarse: {cost: 0.05, time_step: 0.02}
    fine: {cost: 1, time_step: 0.0001}

objective: {name: distance, goal: max}
budget: {initial: 4, optimize: 6}
