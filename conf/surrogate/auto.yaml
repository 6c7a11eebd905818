# A plain GP for one level, and the autoregressive model for several.
name: auto
priors: true
lengthscales: per_variable
roughness: true
refit: scheduled
fit_points: 400
max_points: 5000
