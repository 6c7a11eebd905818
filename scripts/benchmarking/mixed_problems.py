"""Three constrained problems with choices, stock sizes or a mixture, and the record of a run.

Every objective and every limit is an output of the simulator: no method is given a formula.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

Design = Mapping[str, Any]
Outputs = dict[str, float]
BUDGET, CHEAP_COST = 30, 0.1


@dataclass(frozen=True)
class Task:
    """All that a method is told. `variables` are as in a study file.

    `limits` bound outputs from above, and the variables named in `mixture` add up to 1.
    """

    variables: dict[str, dict[str, Any]]
    objective: str
    goal: Literal["min", "max"]
    limits: dict[str, float] = field(default_factory=dict)
    mixture: tuple[str, ...] = ()


@dataclass(frozen=True)
class MixedProblem:
    simulate: Callable[[Design, str], Outputs]
    optimum: float
    task: Task

    def gap(self, outputs: Outputs) -> float:
        """The distance from the optimum as a share of it; infinite where a limit is broken."""
        if any(outputs[name] > limit for name, limit in self.task.limits.items()):
            return math.inf
        return abs(outputs[self.task.objective] / self.optimum - 1)


@dataclass
class MixedRun:
    """What a method has paid for. `found` has (cost so far, gap) for each improvement."""

    problem: MixedProblem
    spent: float = 0.0
    found: list[tuple[float, float]] = field(default_factory=list)

    def evaluate(self, design: Design, level: str = "high") -> Outputs:
        self.spent = round(self.spent + (1 if level == "high" else CHEAP_COST), 9)
        if self.spent > BUDGET:
            raise RuntimeError(f"The method spent {self.spent} of a budget of {BUDGET}.")
        shares = [design[name] for name in self.problem.task.mixture]
        if shares and (abs(sum(shares) - 1) > 1e-5 or min(shares) < -1e-5):
            raise RuntimeError(f"The method asked for {design}, which is not a mixture.")
        outputs = self.problem.simulate(design, level)
        gap = self.problem.gap(outputs) if level == "high" else math.inf
        if gap < (self.found[-1][1] if self.found else math.inf):
            self.found.append((self.spent, round(gap, 6)))
        return outputs


def vessel(design: Design, level: str) -> Outputs:
    """Sandgren's pressure vessel, in inches and dollars, with plates in sixteenths of an inch.

    The cheap level leaves out the cost of welding, takes the two heads for one more radius of
    cylinder, and asks for 5% less wall.
    """
    shell, head, radius, length = (design[n] for n in ("shell", "head", "radius", "length"))
    price = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    if level == "high":
        price += 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    heads, wall = (4 / 3, 1.0) if level == "high" else (1.0, 0.95)
    return {
        "price": price,
        "shell_shortfall": wall * 0.0193 * radius - shell,
        "head_shortfall": wall * 0.00954 * radius - head,
        "volume_shortfall": 1 - math.pi * radius**2 * (length + heads * radius) / 1_296_000,
    }


# Young's and shear moduli and allowed stress in MPa, density in kg/mm³, and price a kilogram.
MATERIALS = {
    "steel": (210_000, 81_000, 235, 7.85e-6, 1.0),
    "aluminium": (70_000, 26_000, 160, 2.70e-6, 4.0),
    "titanium": (114_000, 44_000, 550, 4.43e-6, 25.0),
    "glass_fibre": (28_000, 3_500, 140, 1.85e-6, 6.0),
}
SPAN, LOAD, SIDE_LOAD, PRICE_OF_MASS = 1500.0, 4000.0, 600.0, 6.0


def _section(shape: str, h: float, b: float, t: float, exact: bool) -> tuple[float, float, float]:
    """The area and the two second moments. Thin-wall theory keeps the first order in `t`."""
    if not exact:
        area, strong, weak = (t * 1e4 * x for x in _section(shape, h, b, 1e-4, exact=True))
        return area, strong, weak
    inner_h, inner_b = h - 2 * t, b - (t if shape == "i_beam" else 2 * t)
    area, moment = (math.pi / 4, math.pi / 64) if shape == "oval" else (1.0, 1 / 12)
    weak = 2 * t * b**3 + inner_h * t**3 if shape == "i_beam" else h * b**3 - inner_h * inner_b**3
    strong = b * h**3 - inner_b * inner_h**3
    return area * (b * h - inner_b * inner_h), moment * strong, moment * weak


def cantilever(design: Design, level: str) -> Outputs:
    """A beam under a tip load and a side load, in N and mm. Each kilogram costs extra to carry.

    The cheap level has thin-wall sections, and neither shear deflection nor local buckling.
    """
    young, shear, allowed, density, price = MATERIALS[design["material"]]
    shape, h, b, t = (design[name] for name in ("section", "height", "width", "wall"))
    area, strong, weak = _section(shape, h, b, t, exact=level == "high")
    down, aside = (SPAN**3 / (3 * young) * x for x in (LOAD / strong, SIDE_LOAD / weak))
    stresses = LOAD * SPAN * h / (2 * strong), SIDE_LOAD * SPAN * b / (2 * weak)
    stress = math.hypot(*stresses) if shape == "oval" else sum(stresses)
    if level == "high":
        down += LOAD * SPAN / (shear * h * t * {"box": 2, "i_beam": 1, "oval": 1.6}[shape])
        flange = {"box": 4.0, "i_beam": 1.7, "oval": 12.0}[shape] / b**2
        buckling = 0.9 * young * t**2 * min(flange, 24 / h**2) / 2
        allowed = (allowed**-2 + buckling**-2) ** -0.5
    return {
        "price": area * SPAN * density * (price + PRICE_OF_MASS),
        "deflection": math.hypot(down, aside),
        "utilisation": stress / allowed,
    }


PARTS = ("resin", "rubber", "filler", "diluent", "fibre")
# Each hardener's factor on toughness, its bond with rubber and with fibre, and its log viscosity.
HARDENERS = {
    "amine": (1.0, 70.0, 40.0, 0.0),
    "anhydride": (0.9, 30.0, 95.0, -0.5),
    "polyamide": (1.05, 90.0, 20.0, 0.7),
}


def blend(design: Design, level: str) -> Outputs:
    """An invented adhesive: Scheffé's special cubic for toughness, Grunberg–Nissan viscosity.

    The cheap level has no three-way terms, and mixes viscosities as an ideal liquid.
    """
    resin, rubber, filler, diluent, fibre = (design[name] for name in PARTS)
    cure, with_rubber, with_fibre, thickening = HARDENERS[design["hardener"]]
    toughness = 20 * resin + 8 * rubber + 4 * filler + 2 * diluent + 6 * fibre
    toughness += resin * (with_rubber * rubber + with_fibre * fibre + 35 * filler + 10 * diluent)
    toughness += 20 * diluent * fibre - 15 * filler * fibre
    viscosity = thickening + 2 * resin + 4 * rubber + 3 * filler - 4 * diluent + 6 * fibre
    if level == "high":
        toughness += resin * rubber * (260 * fibre + 120 * filler - 60 * diluent)
        viscosity += 4 * fibre * (filler + rubber) - 2 * resin * diluent
    return {"toughness": cure * toughness, "log_viscosity": viscosity}


_PLATES = {"low": 0.0625, "high": 6.1875, "step": 0.0625}
MIXED = {
    "vessel": MixedProblem(
        vessel,
        6059.714335,
        Task(
            {"shell": _PLATES, "head": _PLATES}
            | {name: {"low": 10.0, "high": 200.0} for name in ("radius", "length")},
            "price",
            "min",
            {"shell_shortfall": 0.0, "head_shortfall": 0.0, "volume_shortfall": 0.0},
        ),
    ),
    "cantilever": MixedProblem(
        cantilever,
        57.149382,
        Task(
            {
                "material": {"choices": list(MATERIALS)},
                "section": {"choices": ["box", "i_beam", "oval"]},
                "wall": {"values": [1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0]},
                "height": {"low": 60.0, "high": 240.0},
                "width": {"low": 30.0, "high": 150.0},
            },
            "price",
            "min",
            {"deflection": 12.0, "utilisation": 1.0},
        ),
    ),
    "blend": MixedProblem(
        blend,
        30.723329,
        Task(
            {name: {"low": 0.0, "high": 1.0} for name in PARTS}
            | {"hardener": {"choices": list(HARDENERS)}},
            "toughness",
            "max",
            {"log_viscosity": 2.3},
            PARTS,
        ),
    ),
}
