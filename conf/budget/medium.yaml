# In evaluations of the target level.
initial: 30
optimize: 60
total: null
tolerance: null
