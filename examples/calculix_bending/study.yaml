# An alloy's modulus, yield stress and hardening, from a three-point bending test.
problem:
  kind: command
  command: [ccx, -i, bend]
  templates: [bend.inp]
  files: {mesh.inp: "meshes/{mesh}.inp"}
  timeout: 300
  outputs:
    travel: {file: bend.dat, regex: 'and time +(\S+)', pick: all}
    support: {file: bend.dat, regex: 'and time +\S+\s+\S+ +(\S+)', pick: all}

space:
  variables:
    modulus: {low: 50000, high: 100000, unit: MPa}
    yield_stress: {low: 150, high: 450, unit: MPa}
    hardening: {low: 200, high: 3000, unit: MPa}
    stress_at_20: {formula: yield_stress + 0.2 * hardening, unit: MPa}

fidelity:
  levels:
    coarse: {cost: 0.15, mesh: coarse}
    fine: {cost: 1, mesh: fine}

derived:
  force: {formula: 2 * support, unit: N}

measurements:
  - file: bending.csv
    x: travel
    y: force
    columns: {travel: Weg, force: Kraft}
    factors: {force: 1000} # the machine writes kN
    branch: loading
    range: [0.2, 5]

budget: {total: 10}
