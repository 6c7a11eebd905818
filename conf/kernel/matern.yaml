# Matérn 5/2: twice differentiable, which suits most simulators.
name: matern
