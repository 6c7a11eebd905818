# The lightest tapered bracket that is stiff enough, by CalculiX on two meshes.
problem:
  kind: command
  before:
    - ["{python}", mesh.py, "{root}", "{tip}", "{divisions}"]
  command: [ccx, bracket]
  templates: [bracket.inp.template]
  timeout: 120
  outputs:
    sag: {file: bracket.dat, regex: 'displacements .*\s+\d+ +\S+ +(\S+)'}
    sway: {file: bracket.dat, regex: 'displacements .*\s+\d+ +\S+ +\S+ +(\S+)'}
    volume: {file: bracket.dat, regex: 'total volume .*\s+(\S+)'}

space:
  variables:
    root: {low: 40, high: 100, unit: mm} # height at the wall
    tip: {low: 10, high: 40, unit: mm} # height at the load
    thickness: {values: [6, 8, 10, 12, 15], unit: mm} # stock plates
  baseline: {root: 80, tip: 40, thickness: 10}

fidelity:
  levels:
    coarse: {cost: 0.3, divisions: 2}
    fine: {cost: 1, divisions: 12}

derived:
  mass: {formula: volume * 7.85e-6, unit: kg}

objective: {name: mass, goal: min}
constraints:
  - {name: sag, max: 0.7, unit: mm}
  - {name: sway, max: 1.5, unit: mm}

budget: {total: 16}
