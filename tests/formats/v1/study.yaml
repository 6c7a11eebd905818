problem: {kind: python, function: "model.py:evaluate"}
space: {variables: {a: {low: 0, high: 1}, b: {low: 0, high: 1}}}
fidelity: {levels: {coarse: {cost: 0.5, mesh: 2}, fine: {cost: 1, mesh: 100}}}
objective: {name: y, goal: min}
budget: {initial: 4, optimize: 3}
cache: cache
