# Every kind of variable, load cases, curves, and names that would break out of code or a page.
problem: {kind: python, function: "model.py:evaluate"}
space:
  variables:
    wall [mm]: {low: 0.5, high: 4, scale: log}
    alloy: {choices: [steel, "</script>'''\"\"\" \\N", "µ\nimport os"]}
    ribbed: {choices: [false, true]}
    ribs: {low: 2, high: 6, type: int, when: ribbed, default: 0}
    sheet: {values: [0.8, 1, 1.5, 3], unit: mm}
    load: {distribution: normal, mean: 9, std: 1}
    finish: {fixed: anodised}
    area: {formula: "`wall [mm]` * sheet"}
  constraints: ["area <= 9"]
fidelity:
  levels: {coarse: {cost: 0.2, mesh: 4}, fine: {cost: 1, mesh: 40}}
cases: {flat: {angle: 0}, steep: {angle: 1}}
derived:
  mass: "area * (8 if alloy == 'steel' else 3) + ribs"
  worst: max(stress)
  work: integral(force, travel)
  gap: steep.force - flat.force
  specific: steep.work / mass
objective: {name: specific, goal: max}
constraints: [{name: worst, max: 8}]
sampler: {name: sobol, n: 24}
workers: 1
cache: false
