"""The study of study.yaml, with live objects in place of their names."""

from botorch.models import SingleTaskMultiFidelityGP
from gpytorch.kernels import RQKernel
from parts import Cantilever, Optimism

from mfbo_cli import optimize

result = optimize(
    Cantilever(length=400),
    kernel=RQKernel,
    surrogate=SingleTaskMultiFidelityGP,
    acq=Optimism(width=1.5),
    variables={"height": (15, 50), "taper": (0, 0.8)},
    levels={"coarse": {"cost": 0.25, "segments": 3}, "fine": {"cost": 1, "segments": 200}},
    objective={"name": "penalised_mass", "goal": "min"},
    budget={"initial": 6, "optimize": 5},
)
print(result)
