# The lightest tapered bracket that is stiff enough, by CalculiX on two meshes. Lengths are in mm.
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
    root: {low: 40, high: 100}       # height at the wall
    tip: {low: 10, high: 40}         # height at the load
    thickness: {low: 5, high: 15}

fidelity:
  levels:
    coarse: {cost: 0.3, divisions: 2}
    fine: {cost: 1, divisions: 12}

objective: {name: volume, goal: min}
constraints:
  - {name: sag, max: 0.7}
  - {name: sway, max: 1.5}

budget: {initial: 8, optimize: 12}
