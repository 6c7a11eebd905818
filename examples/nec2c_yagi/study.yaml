# The Yagi antenna with the most gain over the whole band from 144 to 148 MHz, matched to 50 Ω.
problem:
  kind: command
  command: [nec2c, -i, yagi.nec, -o, yagi.out]
  templates: [yagi.nec]
  timeout: 60
  outputs: # `pick: all` makes a curve, with a point for each frequency
    frequency: {file: yagi.out, pick: all, regex: 'FREQUENCY : (\S+) MHz'}
    resistance: {file: yagi.out, pick: all, regex: '\(WATTS\)\s+(?:\S+ +){6}(\S+)'}
    reactance: {file: yagi.out, pick: all, regex: '\(WATTS\)\s+(?:\S+ +){7}(\S+)'}
    gain: {file: yagi.out, pick: all, regex: 'VOLTS/M +DEGREES\n\s+(?:\S+ +){4}(\S+)'}

space:
  variables: # each element's length from the boom to one tip, and its distance from the driven one
    reflector: {low: 475, high: 540, unit: mm}
    driven: {low: 455, high: 500, unit: mm}
    director: {low: 410, high: 465, unit: mm}
    behind: {low: 300, high: 600, unit: mm}
    ahead: {low: 250, high: 600, unit: mm}
  baseline: {reflector: 515, driven: 480, director: 425, behind: 520, ahead: 310}

fidelity:
  levels:
    rough: {cost: 0.15, segments: 7, feed: 4, frequencies: 3, step: 2}
    fine: {cost: 1, segments: 21, feed: 11, frequencies: 17, step: 0.25}

derived:
  reflection: hypot(resistance - 50, reactance) / hypot(resistance + 50, reactance)
  vswr: (1 + reflection) / (1 - reflection)
  worst_vswr: max(vswr)
  least_gain: {formula: min(gain), unit: dBi}
  mean_gain: {formula: "integral(gain, frequency) / 4", unit: dBi}

objective: {name: least_gain, goal: max}
constraints:
  - {name: worst_vswr, max: 1.5}

budget: {total: 20}
