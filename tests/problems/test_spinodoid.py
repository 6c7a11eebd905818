import json
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mfbo_cli.crush.settings import builtin_material
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.problems.base import Context, Request
from mfbo_cli.problems.spinodoid import Settings, build

ANGLES = tuple(Variable(f"theta{axis}", 0, 90) for axis in (1, 2, 3))
SPACE = Space(ANGLES, {"rho": 0.3})
DESIGN = {"rho": 0.4, "theta1": 40.0, "theta2": 20.0, "theta3": 30.0}
SMALL = Settings(wave_number=6)
COARSE = ("problem.wave_number=4", "fidelity.levels.low.resolution=8", "levels=[low]")


def level(resolution=10):
    return Level("high", 1, {"resolution": resolution})


def problem(settings=SMALL, space=SPACE, only_level=None, material=None, directory=Path()):
    return build(settings, Context(space, Levels([only_level or level()]), directory, (), material))


def evaluate(design=DESIGN, seed=None, **options):
    return problem(**options).evaluate(Request(design, level(), seed), Path())


def identity(design=DESIGN, seed=None, resolution=10, **options):
    return json.dumps(problem(**options).identity(Request(design, level(resolution), seed)))


@pytest.mark.parametrize("ends", [[""], ["_bottom", "_top"]])
def test_designs_share_a_canonical_form_exactly_where_they_share_a_structure(ends):
    names = [f"theta{axis}{end}" for end in ends for axis in (1, 2, 3)]
    rows = np.random.default_rng(0).uniform(30, 90, (40, len(names))).tolist()
    designs = [{"rho": 0.3, **dict(zip(names, row, strict=True))} for row in rows]
    forms = [problem().canonical(design) for design in designs]
    assert list(map(identity, forms)) == list(map(identity, designs))
    assert len(set(map(str, forms))) == len(set(map(identity, designs))) < len(designs)


def test_an_evaluation_gives_the_declared_outputs_and_a_curve_that_holds_its_energy():
    outcome = evaluate()
    assert tuple(outcome.outputs) == problem().outputs
    force, displacement = outcome.curves["force"], outcome.curves["displacement"]
    assert displacement == pytest.approx(np.linspace(0, 20, 201))
    assert outcome.outputs["energy"] == pytest.approx(np.trapezoid(force, displacement))
    assert outcome.outputs["ea"] == pytest.approx(outcome.outputs["energy"] / 1_747_053, rel=0.01)
    assert outcome.outputs["peak_force"] == pytest.approx(max(force[:81]) / 80_476, rel=0.01)


def test_full_density_is_the_solid_cube():
    outputs = evaluate(DESIGN | {"rho": 1.0}).outputs
    assert (outputs["ea"], outputs["peak_force"]) == pytest.approx((1, 1), rel=0.02)
    assert outputs["mass"] == pytest.approx(1.27e-9 * 40**3)
    assert outputs["densified"] == 1


def test_published_structures_absorb_what_abaqus_found(shared_data):
    rows = np.loadtxt(
        shared_data("abaqus_rho_theta.csv"), delimiter=",", skiprows=1, usecols=range(8), max_rows=4
    )
    published = problem(Settings(field="gibbon", seed=123))
    for row in rows[[0, 3]]:
        request = Request(dict(zip(DESIGN, row, strict=False)), level(30))
        outputs = published.evaluate(request, Path()).outputs
        assert (outputs["ea"], outputs["peak_force"]) == pytest.approx(row[[5, 7]], rel=0.1)


def test_a_result_repeats_exactly_and_follows_the_seed():
    copy = pickle.loads(pickle.dumps(problem()))
    assert copy.evaluate(Request(DESIGN, level()), Path()) == evaluate()
    assert evaluate(seed=5) == evaluate(settings=replace(SMALL, seed=5)) != evaluate()


@pytest.mark.slow
def test_results_do_not_depend_on_the_number_of_workers(mfbo):
    arguments = ("simulate", *COARSE, "sampler=sobol", "sampler.n=4", "cache=false")
    one, two = (mfbo(*arguments, f"workers={count}").history for count in (1, 2))
    assert one == two
    assert {row["status"] for row in one} == {"ok"}


def test_layers_that_do_not_span_the_plates_absorb_little():
    outputs = evaluate({"rho": 0.3, "theta1": 0, "theta2": 0, "theta3": 1}).outputs
    assert 0 <= outputs["ea"] < 1e-3


@pytest.mark.parametrize(
    ("changes", "wave_number", "reason"),
    [({"theta1": 0, "theta2": 0, "theta3": 0}, 6, "no wave"), ({"rho": 0.05}, 60, "enough solid")],
)
def test_a_design_with_no_structure_fails_for_good(changes, wave_number, reason):
    with pytest.raises(EvaluationError, match=reason) as failure:
        evaluate(DESIGN | changes, settings=Settings(wave_number=wave_number))
    assert failure.value.repeatable


def test_a_graded_structure_with_equal_ends_is_the_uniform_one():
    ends = {f"{v.name}_{end}": DESIGN[v.name] for v in ANGLES for end in ("bottom", "top")}
    graded = {"rho": 0.4, "rho_gradient": 0.0, "rho_bulge": -0.0, **ends}
    assert identity(graded) == identity()
    assert evaluate(graded) == evaluate()
    assert evaluate(graded | {"theta3_top": 50.0}) != evaluate()


def test_the_graded_space_has_eight_variables_beside_a_fixed_mean_density(mfbo):
    held = ("space=graded", "space.variables.rho.fixed=0.45", "sampler=sobol", "sampler.n=2")
    rows = mfbo("simulate", *held, *COARSE, "workers=1").rows()
    assert (
        sum(rows[0][name] != rows[1][name] for name in rows[0] if name[:3] in ("rho", "the")) == 8
    )
    densities = [float(row["mass"]) / (1.27e-9 * 40**3) for row in rows]
    assert densities == pytest.approx([0.45, 0.45], abs=0.01)


def test_the_same_structure_has_one_identity():
    covering = [{"theta1": 90}, {"theta1": 60, "theta2": 60, "theta3": 60}]
    assert identity(DESIGN | covering[0]) == identity(DESIGN | covering[1]) != identity()
    assert identity(DESIGN | {"theta1": 40}, settings=replace(SMALL, size=40)) == identity()
    assert (
        identity(seed=0) == identity(material=replace(builtin_material(), name="x")) == identity()
    )


def test_all_that_changes_a_result_changes_the_identity():
    petg = builtin_material()
    settings = {"field": "gibbon", "seed": 1, "wave_number": 7, "waves": 99, "size": 50}
    settings |= {"crush_distance": 10, "speed": 5e3, "friction": 0.5, "mass_scaling": 1}
    settings |= {"linear_viscosity": 0, "quadratic_viscosity": 0, "densified_curvature": 1}
    materials = {"density": 1e-9, "youngs_modulus": 200, "poisson_ratio": 0.2, "shear_modulus": 70}
    materials |= {"hill_ratios": (1.0,) * 6, "hardening": ((0.0, 50.0),)}
    identities = [
        identity(),
        identity(resolution=11),
        *(identity(DESIGN | {name: 0.1}) for name in (*DESIGN, "rho_gradient", "rho_bulge")),
        *(identity(settings=replace(SMALL, **{key: value})) for key, value in settings.items()),
        *(identity(material=replace(petg, **{key: value})) for key, value in materials.items()),
    ]
    assert len(set(identities)) == len(identities)


def test_a_hardening_table_is_read_from_beside_the_study(tmp_path):
    (tmp_path / "curve.csv").write_text("strain;stress\n0;20\n0,5;30\n")
    from_file = replace(builtin_material(), hardening="curve.csv")
    inline = replace(from_file, hardening=((0, 20), (0.5, 30)))
    assert identity(material=from_file, directory=tmp_path) == identity(material=inline)
    with pytest.raises(InputError, match=r"curve\.csv"):
        problem(material=from_file, directory=tmp_path / "elsewhere")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": Space(ANGLES)}, "lacks rho"),
        ({"space": Space(ANGLES, {"roh": 0.3})}, "Did you mean 'rho'"),
        ({"space": Space(ANGLES, {"rho": 30})}, "rho.fixed must be from 0.05 to 1"),
        ({"space": Space(ANGLES, {"rho": 0.3, "theta1_top": 5})}, "theta1 is not a variable"),
        ({"space": replace(SPACE, variables=(*ANGLES[:2], Variable("theta3", 0, 180)))}, "3.high"),
        ({"only_level": level(121)}, "resolution must be from 4 to 120"),
        ({"only_level": level(20.5)}, "whole number"),
        ({"only_level": level("fine")}, "whole number"),
        ({"only_level": Level("high", 1)}, "needs a `resolution`"),
        ({"only_level": Level("high", 1, {"resolutoin": 30})}, "Did you mean 'resolution'"),
        ({"settings": Settings(speed=10)}, "problem.speed must be from"),
        ({"material": replace(builtin_material(), density=1270.0)}, "in mm, t, s and MPa"),
    ],
)
def test_bad_input_is_refused_before_any_solve(options, message):
    with pytest.raises(InputError, match=message):
        problem(**options)


def test_building_the_problem_imports_neither_numba_nor_torch():
    code = (
        f"import runpy, sys; runpy.run_path({__file__!r})['identity']();"
        "print({'numba', 'torch'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
