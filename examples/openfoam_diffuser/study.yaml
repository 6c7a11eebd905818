# The diffuser wall that recovers the most pressure within 400 mm, by OpenFOAM on two meshes.
problem:
  kind: command
  templates: {.: case} # the whole case, with its placeholders filled in
  before: [blockMesh]
  command: simpleFoam
  env: {WM_PROJECT_DIR: /usr/share/openfoam} # for Debian's package; otherwise remove it
  timeout: 300
  outputs:
    inlet_pressure: {file: postProcessing/inlet/0/surfaceFieldValue.dat, column: areaAverage(p)}
    iterations: {file: postProcessing/inlet/0/surfaceFieldValue.dat, column: Time}
  fail_if:
    - iterations >= 1000 # simpleFoam exits with status 0 at its limit, converged or not

space:
  variables:
    knee: {low: 100, high: 300, step: 10, unit: mm} # where the wall bends
    first_angle: {low: 2, high: 14, step: 0.1, unit: deg}
    second_angle: {low: 0, high: 14, step: 0.1, unit: deg}
    knee_height: {formula: 25 + knee * tan(radians(first_angle)), unit: mm}
    exit_height: {formula: knee_height + (400 - knee) * tan(radians(second_angle)), unit: mm}
    speed: {fixed: 30, unit: m/s}
  constraints: [exit_height <= 100] # the room that there is
  baseline: {knee: 200, first_angle: 3.5, second_angle: 3.5} # straight walls, 7 degrees apart

fidelity:
  levels:
    coarse: {cost: 0.3, short: 5, long: 14, across: 12}
    fine: {cost: 1, short: 10, long: 28, across: 24}

derived:
  # OpenFOAM's p is the pressure over the density, and is 0 at the outlet.
  recovery: -inlet_pressure / (speed**2 / 2)

objective: {name: recovery, goal: max}

budget: {total: 14}
