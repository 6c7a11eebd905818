# As published: a multi-task GP with one length scale, fitted by maximum likelihood to all the
# data, anew at each step. Slow beyond a few hundred evaluations.
name: multitask
priors: false
lengthscales: shared
roughness: false
refit: every_step
fit_points: 5000
max_points: 5000
