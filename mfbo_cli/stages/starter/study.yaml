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

space:
  variables: # each may also have `scale: log`, `type: int` or `fixed: VALUE`
    root: {low: 10, high: 60} # the beam's height at the wall, mm
    tip: {low: 5, high: 40} # and at its free end

fidelity:
  levels: # the costliest is the target; one level is enough; `cost: measured` learns the cost
    coarse: {cost: 0.1, segments: 4}
    fine: {cost: 1, segments: 40}

objective: {name: deflection, goal: min} # or a list of several
constraints:
  - {name: mass, max: 4.0}

budget: {initial: 6, optimize: 12} # in evaluations of the target level
seed: 0
