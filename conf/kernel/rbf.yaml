# Squared exponential: for very smooth outputs.
name: rbf
