problem: {kind: python, function: "model.py:evaluate"}
space:
  variables:
    alloy: {choices: [steel, aluminium]}
    sheet: {values: [0.8, 1.0, 1.5], unit: mm}
    outer: {low: 20, high: 60, step: 0.5}
    inner: {low: 5, high: 55}
    ribs: {low: 2, high: 8, type: int, when: "alloy == 'aluminium'"}
  constraints: ["inner + 2 <= outer"]
derived:
  specific_energy: energy / mass
fidelity: {levels: {coarse: {cost: 0.25, mesh: 4}, fine: {cost: 1, mesh: 100}}}
objective: {name: specific_energy, goal: max}
constraints:
  - {name: energy, max: 600}
budget: {initial: 6, optimize: 4}
workers: 1
cache: cache
