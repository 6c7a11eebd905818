# The logarithm of expected improvement, at the target level alone.
name: logei
incumbent: observed
time_limit: 120.0
