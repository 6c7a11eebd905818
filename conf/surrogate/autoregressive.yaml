# Each level is a multiple of the one below, plus a GP of its own (Kennedy and O'Hagan).
name: autoregressive
priors: true
lengthscales: per_variable
roughness: true
refit: scheduled
fit_points: 400
max_points: 5000
