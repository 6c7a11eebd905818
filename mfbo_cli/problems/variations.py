"""The variations on one crush that `mfbo verify` solves, as the levels of one problem."""

from collections.abc import Sequence
from copy import copy
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from mfbo_cli.crush.settings import MAX_RESOLUTION
from mfbo_cli.crush.verification import VerifySettings
from mfbo_cli.design.levels import Level
from mfbo_cli.design.space import Design
from mfbo_cli.problems import cellular
from mfbo_cli.problems.base import Outcome, Problem, Request
from mfbo_cli.problems.constants import CONSTANTS
from mfbo_cli.problems.crushing import CrushProblem, speed_range
from mfbo_cli.processes.readings import Reading

_CORE_WALL_CELLS = 1.5


@dataclass(frozen=True)
class Variation:
    """`kind` is that of its `Check`, and `cost` a guess, in evaluations of the target."""

    kind: Any
    label: str
    problem: CrushProblem
    request: Request
    cost: float = 1.0
    scale: float = 1.0
    """What its forces, energy and mass must be multiplied by."""


class Variations(Problem):
    """Each is a level, so that they share a journal, the cache and the workers like any others."""

    def __init__(
        self, problem: CrushProblem, request: Request, settings: VerifySettings, density: float
    ) -> None:
        self.outputs = tuple(dict.fromkeys((*problem.outputs, "wall_cells")))
        design, target, resolution = request.design, request.level, problem.resolution(request)
        found = [Variation("target", f"resolution {resolution}, the target", problem, request)]

        def request_at(name: str, design: Design, **changes: float) -> Request:
            return Request(design, Level(name, target.cost / 2, {**target.settings, **changes}))

        along_edge = resolution * problem.area ** (1 / 3)
        finer = {min(round(along_edge * factor), MAX_RESOLUTION) for factor in settings.refinements}
        for cells in sorted(cells for cells in finer if problem.in_height(cells) > resolution):
            at = request_at(f"mesh-{cells}", design, resolution=cells)
            label, cost = f"resolution {problem.resolution(at)}", (cells / along_edge) ** 4
            found.append(Variation("mesh", label, problem, at, cost))

        slowest, _ = speed_range(problem.test, problem.material)
        speed = max(problem.test.speed / settings.slowdown, slowest)
        if speed < problem.test.speed and not problem.settings.drop:
            slow = copy(problem)
            slow.test = replace(problem.test, speed=speed)
            label, at = f"slow test, at {speed / 1000:.2g} m/s", request_at("slow-test", design)
            found.append(Variation("slow", label, slow, at, problem.test.speed / speed))

        # A core is a cube of the specimen's height, and stands for its whole cross-section.
        drop = problem.settings.drop
        share = drop and replace(drop, mass=drop.mass / problem.area)
        cores = cellular.Cellular(
            cellular.Settings(
                **asdict(problem.test), drop=share, stepping=problem.settings.stepping
            ),
            problem.material,
        )
        wall_cells = target.settings.get("wall_cells") or _CORE_WALL_CELLS
        for family in dict.fromkeys(settings.cores):
            core = {"family": family, "rho": density, "cells": settings.cells}
            core |= {name: design[name] for name in CONSTANTS if name in design}
            at = request_at(f"core-{family}", core, wall_cells=wall_cells)
            found.append(
                Variation("core", f"{settings.cells}-cell {family}", cores, at, scale=problem.area)
            )
        self.by_level = {variation.request.level.name: variation for variation in found}
        self._verified = self._last = problem
        self.reader = problem.reader

    def identity(self, request: Request) -> object:
        own = self.by_level[request.level.name]
        return own.problem.identity(replace(own.request, seed=request.seed))

    def prepare(self, level: Level) -> None:
        self.by_level[level.name].problem.prepare(level)

    def evaluate(self, request: Request, folder: Path) -> Outcome:
        own = self.by_level[request.level.name]
        self._last = own.problem
        return own.problem.evaluate(replace(own.request, seed=request.seed), folder)

    def last_reading(self) -> Reading | None:
        return self._last.last_reading()

    def reviewed(self, outcome: Outcome, wanted: Sequence[str]) -> Outcome:
        """Every variation has the same height and travel."""
        return self._verified.reviewed(outcome, wanted)
