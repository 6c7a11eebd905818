"""What a run found, read from its folder."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.columns import variable_column
from mfbo_cli.design.variables import short_text, text_of
from mfbo_cli.errors import InputError
from mfbo_cli.jobs.prediction import RunSurrogate
from mfbo_cli.jobs.surrogate_file import FILE_NAME, write_surrogate
from mfbo_cli.plugins import offering
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.results import curve_points
from mfbo_cli.tables.write import read_own_table

if TYPE_CHECKING:
    from pandas import DataFrame

_TEXT_COLUMNS = ("level", "status", "phase", "error", "output", "variable", "method", "measurement")


class Result:
    """A run of any command. Each property reads the folder, so it follows a run that still goes.

    It can stand for its `folder`, as in `data=result` or `resume=result`.
    """

    def __init__(self, folder: Path, objects: Mapping[str, object] | None = None) -> None:
        self.folder = Run(folder).path
        self._objects = dict(objects or {})

    def __fspath__(self) -> str:
        return str(self.folder)

    @property
    def status(self) -> str:
        """`done`, `running`, `stopped`, `interrupted`, `killed`, `failed`, `waiting`, `queued`."""
        return Run(self.folder).status

    @property
    def config(self) -> dict[str, Any]:
        """The run's `config.yaml`, as plain data."""
        return self._run.config

    @property
    def notes(self) -> list[str]:
        """The warnings that the run gave."""
        return Run(self.folder).manifest.notes

    @property
    def jobs(self) -> list[Result]:
        """A sweep's runs, or this run alone."""
        return [Result(job.path, self._objects) for job in Run(self.folder).jobs]

    @property
    def recommendation(self) -> dict[str, Any]:
        """All of `recommendation.json`. It is empty if the run has not recommended a design."""
        return self._run.read_json("recommendation.json") or {}

    @property
    def design(self) -> dict[str, Any] | None:
        """The recommended design, or None if there is none."""
        return self.recommendation.get("design")

    @property
    def value(self) -> float | None:
        """The first objective at the recommended design."""
        return self.recommendation.get("value")

    @property
    def outputs(self) -> dict[str, float] | None:
        """Every output at the recommended design."""
        return self.recommendation.get("outputs")

    @property
    def evaluations(self) -> DataFrame:
        """`evaluations.csv`. Like the next two, it raises `InputError` if there is none."""
        return self._table("evaluations.csv", "no table of evaluations")

    @property
    def indices(self) -> DataFrame:
        """The Sobol' indices of `indices.csv`."""
        return self._table("indices.csv", "no Sobol' indices. They come from `analyze`")

    @property
    def statistics(self) -> DataFrame:
        """Each output's mean, spread and quantiles over a design's parts, from `statistics.csv`."""
        return self._table("statistics.csv", "no statistics. They come from `propagate`")

    @property
    def reliability(self) -> DataFrame:
        """The share of those parts that break each limit, from `reliability.csv`."""
        return self._table("reliability.csv", "no reliabilities. They come from `propagate`")

    @property
    def simulator(self) -> object:
        """The callable that the run was given in this process, or None."""
        return self._objects.get("problem")

    @property
    def calibration(self) -> DataFrame:
        """The fitted values of `calibration.csv`, with their deviations and 95% intervals."""
        return self._table("calibration.csv", "no fit. It comes from `calibrate`")

    @property
    def correlation(self) -> DataFrame:
        """The fitted values' correlations, of `correlation.csv`."""
        return self._table("correlation.csv", "no fit. It comes from `calibrate`")

    @property
    def fit(self) -> DataFrame:
        """The measured and the fitted values of `fit.csv`."""
        return self._table("fit.csv", "no fit. It comes from `calibrate`")

    @property
    def pareto(self) -> DataFrame:
        """The front of `pareto.csv`."""
        return self._table("pareto.csv", "no front. It comes from a search with several objectives")

    def predict(
        self, designs: DataFrame | Sequence[Mapping[str, Any]] | Mapping[str, Any]
    ) -> DataFrame:
        """Each output at the target level, with its 95% interval. Nothing is simulated.

        What a design leaves out is as in the run's best design.
        """
        return self._predicted(RunSurrogate.predictions, designs)

    def predict_curves(
        self, designs: DataFrame | Sequence[Mapping[str, Any]] | Mapping[str, Any]
    ) -> DataFrame:
        """Each curve at the target level with its 95% band: a row for each point of each design."""
        return self._predicted(RunSurrogate.predicted_curves, designs)

    def export_surrogate(self, path: str | PathLike[str] | None = None) -> Path:
        """Write `surrogate.py`, by default into the run's own folder, and return its path."""
        place = Path(path or self.folder).expanduser().resolve()
        place = place / FILE_NAME if place.is_dir() else place
        place.parent.mkdir(parents=True, exist_ok=True)
        write_surrogate(RunSurrogate(Study.from_config(self.config), self._run), place)
        return place

    def _predicted(self, table: Callable[..., Any], designs: Any) -> DataFrame:
        from pandas import DataFrame

        from mfbo_cli.api.keywords import records

        with offering(self._objects), display.input_warnings():
            surrogate = RunSurrogate(Study.from_config(self.config), self._run)
            columns, rows = table(surrogate, surrogate.completed(records(designs, "designs")))
        return DataFrame(list(rows), columns=columns)

    def report(self, folder: str | PathLike[str] | None = None) -> Path:
        """Write the report, by default into the run's own folder, and return the page's path."""
        from mfbo_cli.report.build import build_report

        place = Path(folder or self.folder).expanduser().resolve()
        for warning in build_report([Run(self.folder)], place):
            display.warn(warning)
        return place / "report.html"

    def __repr__(self) -> str:
        title, rows = self._summary()
        width = max(len(name) for name, _ in rows)
        return "\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in rows)])

    def _repr_html_(self) -> str:
        title, rows = self._summary()
        left = 'style="text-align: left"'
        cells = "".join(
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(text)}</td></tr>"
            for name, text in rows
        )
        # The class keeps Jupyter from reading a `$` in the user's text as mathematics.
        heading = f"<b>{escape(title)}</b>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{heading}<table>{cells}</table></div>'

    @property
    def _run(self) -> Run:
        run = Run(self.folder)
        if run.is_sweep:
            raise InputError(f"{self.folder} is a sweep. Take one of its runs from `jobs`.")
        return run

    def _table(self, name: str, lack: str) -> DataFrame:
        from pandas import DataFrame

        if not (self._run.path / name).exists():
            raise InputError(f"The run in {self.folder} has {lack}.")
        variables = {variable_column(k): v for k, v in self.config["space"]["variables"].items()}
        rows = read_own_table(self.folder / name)
        columns = {column: [row[column] for row in rows] for column in (rows[0] if rows else ())}
        return DataFrame(
            {key: _typed(key, cells, variables.get(key)) for key, cells in columns.items()}
        )

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        run, rows = Run(self.folder), []
        if run.is_sweep:
            rows += [(job.path.name, " ".join(job.manifest.overrides)) for job in run.jobs]
        else:
            rows += self._findings(run)
        rows += [("note", note) for note in run.manifest.notes]
        rows += [("error", run.manifest.error)] if run.manifest.error else []
        title = f"mfbo {run.manifest.stage}{' sweep' * run.is_sweep}: {run.status}"
        return title, [*rows, ("folder", str(self.folder))]

    def _findings(self, run: Run) -> list[tuple[str, str]]:
        study, rows = Study.from_config(run.config), []
        if (design := self.design) and (outputs := self.outputs):
            goals = {name: outputs[name] for name in study.goals.outputs if name in outputs}
            rows += [
                (name, short_text(value))
                for name, value in (goals | design).items()
                if value is not None
            ]
        if (run.path / "reliability.csv").exists():
            for row in read_own_table(run.path / "reliability.csv"):
                rows.append((f"violation of {row['output']}", f"{float(row['violation']):.3g}"))
        if (run.path / "indices.csv").exists():
            target, points = study.levels.target.name, curve_points(run)
            for row in read_own_table(run.path / "indices.csv"):
                if row["level"] == target and row["ST"] and row["output"] not in points:
                    rows.append(
                        (f"ST of {row['variable']} on {row['output']}", f"{float(row['ST']):.3f}")
                    )
        if finished := run.journal.evaluations:
            failed, cost = sum(not e.ok for e in finished), sum(e.trial.cost for e in finished)
            rows.append(
                ("evaluations", f"{len(finished)} ({failed} failed), at a cost of {cost:.6g}")
            )
        return rows


def _typed(column: str, cells: list[str], variable: Mapping[str, Any] | None) -> list[Any]:
    """pandas would guess, and make a number of the choice "1.0" and a gap of the choice "NA"."""
    if variable is None and column in _TEXT_COLUMNS:
        return [cell or None for cell in cells]
    listed = [*(variable.get("choices") or ()), variable.get("fixed")] if variable else []
    known = {text_of(value): value for value in listed if isinstance(value, str | bool)}
    known = {str(value): value for value in known.values()} | known
    return [known[cell] if cell in known else _number(cell) for cell in cells]


def _number(cell: str) -> object:
    try:
        return int(cell) if cell.lstrip("-").isdecimal() else float(cell or "nan")
    except ValueError:
        return cell
