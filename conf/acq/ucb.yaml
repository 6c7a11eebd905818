# Upper confidence bound, mean + beta * std, at the target level alone.
name: ucb
beta: 2.0
time_limit: 120.0
