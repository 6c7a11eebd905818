# The published study's, in evaluations of the target level.
initial: 160
optimize: 50
total: null
tolerance: null
