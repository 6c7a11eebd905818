"""A calibration as a run: which search it takes, and the files and words of its answer."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mfbo_cli import display
from mfbo_cli.calibration.estimate import Estimate, estimate
from mfbo_cli.calibration.findings import warnings
from mfbo_cli.calibration.residual_tests import relative_error
from mfbo_cli.calibration.results import Results
from mfbo_cli.calibration.search import LeastSquares
from mfbo_cli.config.study import Study
from mfbo_cli.design.misfit import MISFIT
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.jobs import recommendation
from mfbo_cli.jobs.job import Job
from mfbo_cli.jobs.journaled import Journaled
from mfbo_cli.jobs.journaled_search import bayesian_optimizer
from mfbo_cli.optimization.checks import levels_used
from mfbo_cli.system import typed
from mfbo_cli.tables.write import write_table

if TYPE_CHECKING:
    from mfbo_cli.optimization.optimizer import Optimizer

_COLUMNS = ("variable", "value", "std", "low", "high")


class JournaledFit(Journaled["LeastSquares | Optimizer"]):
    def make_optimizer(self, study: Study, reserve: float) -> "LeastSquares | Optimizer":
        """Limits on other outputs, a table's rows and a user's own parts need the general one."""
        config, goals = study.config, self._goals
        has_own_part = any(part.plugin for part in (config.kernel, config.surrogate, config.acq))
        is_limited = any(name not in (MISFIT, *goals.exact) for name in goals.outputs)
        if has_own_part or is_limited or study.problem.candidates is not None:
            return bayesian_optimizer(study, self._space, goals, reserve)
        levels = levels_used(study.strategy, study.levels, goals)
        return LeastSquares(self._space, levels, goals, config.budget, config.seed)

    def conclude(self) -> None:
        job, best = self._job, self.optimizer.recommendation()
        earlier = (job.run.read_json("recommendation.json") or {}).get("calibration", {})
        job.restate(earlier.get("warnings", ()), [])
        # The intervals rest on all levels, whichever of them the search has used.
        results = Results(job.study.search_space, job.study.levels, job.study.goals)
        for evaluation in self._journal.evaluations:
            results.add(evaluation)
        if best and (row := results.row_of(best.trial)) is not None:
            _recommend(job, results, row)
        else:
            recommendation.recommend_nothing(job)


def _recommend(job: Job, results: Results, row: int) -> None:
    study, run = job.study, job.run
    best, fit = results.evaluations[row], estimate(results, row)
    errors = {
        measured.label: relative_error(measured, results.residuals[row, at])
        for measured, at in results.misfit.parts()
    }
    said = list(warnings(fit, study.config.budget.key))
    _write_tables(run.path, study, best, fit)
    recommendation.write_answer(
        job,
        design=best.trial.design,
        value=best.outputs[MISFIT],
        outputs=dict(best.outputs),
        fitted={parameter.name: parameter.value for parameter in fit.parameters},
        calibration=_summary(fit) | {"errors": errors, "warnings": said},
    )
    display.say(f"Best fit, as evaluated at level '{study.levels.target.name}':", "bold")
    display.show_table(
        ["variable", "value", "std", "95% from", "to", "unit" * bool(study.space.units)],
        ([p.name, p.value, p.std, p.low, p.high, study.units.get(p.name)] for p in fit.parameters),
    )
    for label, error in errors.items():
        display.say(f"It misses '{label}' by {100 * error:.3g}% of its range (root mean square).")
    for line in said:
        job.note(line)
    display.say(f"To hold these values in your next study: {next_command(run.path)}")


def next_command(folder: Path | str) -> str:
    return typed("mfbo", "optimize", "NEXT.yaml", f"fitted={folder}")


def _summary(fit: Estimate) -> dict[str, Any]:
    return {
        "fits": not fit.faults,
        "settled": not fit.is_unsettled,
        "undetermined": [p.name for p in fit.parameters if p.is_undetermined],
        "on_bound": [p.name for p in fit.parameters if p.bound],
        "second_fit": fit.rival and {"design": fit.rival[0], "value": fit.rival[1]},
    }


def _write_tables(folder: Path, study: Study, best: Evaluation, fit: Estimate) -> None:
    rows = (asdict(parameter) | {"variable": parameter.name} for parameter in fit.parameters)
    write_table(folder / "calibration.csv", _COLUMNS, rows)
    names = [parameter.name for parameter in fit.parameters if parameter.std is not None]
    corner = "variable" if "variable" not in names else "row"
    write_table(
        folder / "correlation.csv",
        [corner, *names],
        (
            {corner: name, **dict(zip(names, row.tolist(), strict=True))}
            for name, row in zip(names, fit.correlation, strict=True)
        ),
    )
    assert study.goals.misfit is not None
    known = study.goals.values_of(best)
    write_table(
        folder / "fit.csv",
        ["measurement", "x", "measured", "fitted"],
        (
            {"measurement": each.label, "x": x if each.x else None, "measured": y, "fitted": own}
            for each in study.goals.misfit.measurements
            for x, y, own in zip(each.places, each.values, each.simulated(known), strict=True)
        ),
    )
