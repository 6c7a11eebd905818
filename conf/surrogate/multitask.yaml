# One kernel for all levels, times a learnt covariance between them.
name: multitask
priors: true
lengthscales: per_variable
roughness: true
refit: scheduled
fit_points: 400
max_points: 5000
