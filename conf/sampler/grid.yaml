# n points along each axis, bounds included: n^D designs.
name: grid
n: 4
