# n base points give n(D + 2) designs, as Sobol' indices need. Powers of two are best.
name: saltelli
n: 16
