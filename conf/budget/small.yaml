# In evaluations of the target level. Enough for a first try.
initial: 10
optimize: 15
total: null
tolerance: null
