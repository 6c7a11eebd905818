# An mfbo study. It runs as it is: replace solve.py and the names below with your own.
#
#   mfbo check study.yaml          validate it, and try one cheap evaluation
#   mfbo sensitivity study.yaml    find the variables that matter
#   mfbo optimize study.yaml       find the best design
#   mfbo report                    see the result

problem:
  kind: command # or python, table, manual
  # Runs in a new folder for each evaluation, with no shell. A {placeholder} is a variable, a
  # level's setting, {study_dir} (this file's folder), {python}, {level} or {seed}.
  # The last line that it prints is a JSON object of outputs: {"deflection": 1.2, "mass": 3.4}
  command: ["{python}", "{study_dir}/solve.py", "{root}", "{tip}", "{segments}"]
  timeout: 600 # seconds
  retries: 0
  # For a solver that reads files and prints text:
  # templates: [case]                  # files or folders with {placeholders}; the tree is kept
  # files: {mesh.msh: "{level}.msh"}   # copied as they are
  # outputs: {mass: {regex: 'mass = (\S+)'}}
  # fail_if: [deflection > 1000, {regex: "did not converge"}]

space:
  variables: # each may also have `scale: log`, `type: int`, `step: 0.5` or `fixed: VALUE`
    root: {low: 10, high: 60, unit: mm} # the beam's height at the wall
    tip: {low: 5, high: 40, unit: mm} # and at its free end
    # alloy: {choices: [steel, aluminium]}
    # width: {values: [15, 20, 25], unit: mm}
    # ribs: {low: 2, high: 8, type: int, when: "alloy == 'aluminium'"}
    # taper: {formula: root / tip}
  # constraints: [tip <= root] # a design that breaks one is never evaluated
  # baseline: {root: 25, tip: 25} # today's design, with every variable; the gain is given against it

fidelity:
  levels: # the costliest is the target; one level is enough; `cost: measured` learns the cost
    coarse: {cost: 0.1, segments: 4}
    fine: {cost: 1, segments: 40}

# derived: {stiffness: 500 / deflection} # more outputs, by formula
objective: {name: deflection, goal: min} # or a list of several
constraints: # on outputs
  - {name: mass, max: 4.0}

budget: {total: 18} # in evaluations of the target level
seed: 0
