# A plain GP for one level, and the autoregressive model for several. Only this option has a trend
# between levels, a warp and a screen for outliers, unless `trend`, `warp` or `outliers` is set.
name: auto
priors: true
lengthscales: per_variable
roughness: true
refit: scheduled
fit_points: 400
max_points: 5000
