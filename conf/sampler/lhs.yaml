# n designs of a Latin hypercube.
name: lhs
n: 64
