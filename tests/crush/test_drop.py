from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mfbo_cli.crush.drop import Drop
from mfbo_cli.crush.metrics import finish
from mfbo_cli.crush.settings import Material
from mfbo_cli.design.levels import Level
from mfbo_cli.problems.base import Request
from mfbo_cli.problems.cellular import Cellular, Settings
from mfbo_cli.problems.spinodoid import Settings as SolidSettings
from mfbo_cli.problems.spinodoid import Spinodoid

GYROID = Request({"rho": 0.3, "cells": 1}, Level("low", 1, {"resolution": 12}))


def gyroid(material, drop):
    return Cellular(Settings(kind="gyroid", drop=drop), material)


def test_a_mass_on_an_elastic_block_is_a_mass_on_a_spring():
    elastic = Material(1e-9, 1000.0, ((0.0, 1e6),), poisson_ratio=0.0)
    mass, velocity, stiffness = 0.01, 500.0, 1000.0 * 40
    block = Spinodoid(SolidSettings(drop=Drop(mass, velocity)), elastic)
    design = {"rho": 1.0, "theta1": 90, "theta2": 90, "theta3": 90}
    crush = block.crush(Request(design, Level("low", 1, {"resolution": 4})))
    finish(crush)
    frequency = np.sqrt(stiffness / mass)
    assert block.settings.drop.figures(crush) == pytest.approx(
        {
            "peak_g": velocity * frequency / 9806.65,
            "stroke": velocity / frequency,
            "residual_velocity": 0,
        },
        rel=0.05,
    )


@pytest.mark.parametrize("mass", [0.001, 0.01])
def test_the_mass_loses_the_energy_that_the_specimen_takes(petg, mass):
    problem = gyroid(petg, Drop(mass, 6000))
    crush = problem.crush(GYROID)
    result, left = finish(crush), problem.settings.drop.figures(crush)["residual_velocity"]
    assert (left > 0) == (mass == 0.01)
    lost = mass * (6000**2 - left**2) / 2
    taken = crush.energies.imbalance + crush.energies.supplied
    assert taken * crush.stress_unit * crush.length_unit**3 == pytest.approx(lost, rel=0.03)
    assert result.energy == pytest.approx(lost, rel=0.03)


def test_a_heavy_mass_gives_the_driven_plates_curve(petg):
    driven, heavy = (finish(gyroid(petg, d).crush(GYROID)) for d in (None, Drop(1.0, 10_000)))
    assert np.abs(heavy.force - driven.force).mean() < 0.02 * driven.force.mean()


def test_each_drop_has_its_own_results_and_a_warning_if_it_does_not_stop(petg):
    drop = Drop(0.01, 10_000)
    problems = [gyroid(petg, d) for d in (None, drop, replace(drop, mass=0.02), Drop(0.01, 9000))]
    assert len({str(problem.identity(GYROID)) for problem in problems}) == 4
    outputs = problems[1].evaluate(GYROID, Path()).outputs
    assert set(outputs) == set(problems[1].outputs)
    assert any("still moves" in line for line in problems[1].cautions(GYROID.design, outputs))


@pytest.mark.parametrize(
    ("drop", "message"),
    [
        ("{mass:0.005,velocity:5}", "problem.drop.velocity must be from"),
        ("{mass:1e-6,velocity:5000}", "problem.drop.mass must be at least"),
        ("{mass:0.005}", "velocity"),
    ],
)
def test_a_bad_drop_is_refused(mfbo, drop, message):
    assert message in " ".join(mfbo("simulate", f"problem.drop={drop}", status=2).err.split())
