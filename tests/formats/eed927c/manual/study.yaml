problem: {kind: manual}
space:
  variables:
    oven: {low: 40, high: 90, unit: °C}
    binder: {choices: [wax, resin]}
objective: {name: strength, goal: max}
budget: {initial: 4, optimize: 4}
