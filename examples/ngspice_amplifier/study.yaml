# The amplifier that draws the least power, from stock resistors and one of three transistors.
problem:
  kind: command
  command: [ngspice, -b, amplifier.cir]
  templates: [amplifier.cir]
  files: {transistor.lib: "models/{transistor}.lib"}
  timeout: 60
  outputs:
    supply_current: {regex: '^supply_current = (\S+)'}
    gain: {regex: '^gain += +(\S+)'}
    corner_frequency: {regex: '^corner_frequency += +(\S+)'}
    distortion: {regex: 'THD: (\S+) %'}
  fail_if: # ngspice exits with status 0 even when an analysis is given up
    - {regex: "Timestep too small|simulation.s. aborted"}

space:
  variables:
    transistor: {choices: [2N3904, 2N2222, BC547C]}
    r1: {values: [47, 56, 68, 82, 100, 120, 150, 180, 220, 270, 330, 390, 470], unit: kΩ}
    r2: {values: [6.8, 8.2, 10, 12, 15, 18, 22, 27, 33, 39, 47], unit: kΩ}
    rc: {values: [1.5, 1.8, 2.2, 2.7, 3.3, 3.9, 4.7, 5.6, 6.8, 8.2, 10], unit: kΩ}
    re: {values: [100, 120, 150, 180, 220, 270, 330, 390, 470], unit: Ω}
    bias: {formula: 12 * r2 / (r1 + r2), unit: V}
  constraints: # what is known without simulating
    - bias >= 0.8 # the transistor conducts
    - (bias - 0.65) / re * 1000 * rc <= 10 # and does not saturate
  baseline: {transistor: 2N2222, r1: 68, r2: 8.2, rc: 2.2, re: 150}

fidelity:
  levels:
    rough: {cost: 0.2, points: 5, step: 20u, duration: 2m}
    fine: {cost: 1, points: 100, step: 0.5u, duration: 20m}

derived:
  power: {formula: 12 * supply_current * 1000, unit: mW}
  bandwidth: {formula: corner_frequency / 1000, unit: kHz}

objective: {name: power, goal: min}
constraints:
  - {name: gain, min: 20, unit: dB}
  - {name: distortion, max: 1, unit: "%"}
  - {name: bandwidth, min: 400}

budget: {total: 24}
