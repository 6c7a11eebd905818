# n independent, uniform designs.
name: random
n: 64
