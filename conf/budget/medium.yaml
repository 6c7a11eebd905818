# In evaluations of the target level.
initial: 30
optimize: 60
