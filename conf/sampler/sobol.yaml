# n designs of a scrambled Sobol' sequence. Powers of two are best.
name: sobol
n: 64
