"""A study's `measurements`, from a testing machine's file to the points that its config keeps."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.design.branches import Branch, rows_of, where_it_unloads
from mfbo_cli.design.cases import in_case
from mfbo_cli.design.misfit import PERCENT, Measured, unloads
from mfbo_cli.design.space import Array
from mfbo_cli.errors import InputError, suggest
from mfbo_cli.tables.settings import TableFormat

MAX_MEASUREMENTS, MAX_POINTS = 40, 400
_SHARE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*")
_LEAST_SHARE = 0.1
"""Of the largest value: below it a `sigma` in percent stops falling, if the curve reaches zero."""


@dataclass(frozen=True, kw_only=True)
class Measurement(TableFormat):
    """A measured curve or number. A file is read with the keys of `table`, given here."""

    y: str
    """The simulator's curve or number that was measured. It may be a derived one."""
    x: str | None = None
    """The simulator's curve along which `y` runs."""
    file: str | None = None
    """A table with a column for `x` and one for `y`."""
    points: tuple[tuple[float, ...], ...] | None = None
    """Rows of x and y, in place of a file. A third number multiplies that row's `sigma`. A run's
    `config.yaml` has these, so that it needs the file no more."""
    value: float | None = None
    """One measured number, in place of a curve."""
    sigma: float | str | None = None
    """The standard deviation of a measured value: a number, a share such as `2%`, or a column of
    the file. Without it, it is estimated from the residuals."""
    case: str | None = None
    """The load case that simulates this test."""
    range: tuple[float, float] | None = None
    """The lowest and the highest x to compare."""
    branch: Branch | None = None
    """Of a curve that turns back, the part to compare."""
    factors: dict[str, float] = field(default_factory=dict)
    """What brings the measured values to the simulator's units and sign: `{force: 1000}`."""
    name: str | None = None
    """A label for the tables and the report. The default is the file's name."""

    def __post_init__(self) -> None:
        super().__post_init__()
        where = f"measurements: '{self.name or self.file or self.y}'"
        if [self.file, self.points, self.value].count(None) != 2:
            raise InputError(f"{where} needs one of `file`, `points` and `value`.")
        if (self.x is None) != (self.value is not None):
            raise InputError(f"{where}: a curve needs an `x`, and one `value` takes none.")
        if "`" in f"{self.x}{self.y}" or self.x == self.y:
            raise InputError(f"{where}: `x` and `y` must name two outputs of the simulator.")
        if self.range and not self.range[0] < self.range[1]:
            raise InputError(f"{where}: `range` must go from a lower x to a higher one.")
        for name, factor in self.factors.items():
            if name not in (self.x, self.y) or not 0 < abs(factor) < math.inf:
                raise InputError(f"{where}: `factors` takes a number other than 0 for its x or y.")
        if self._sigma_column and not self.file:
            raise InputError(f"{where}: `sigma` must be a number, or a share such as 2%.")
        widths = {len(row) for row in self.points or ()}
        if self.points is not None and widths not in ({2}, {3}):
            raise InputError(f"{where}: `points` must be rows of [x, y].")

    def key(self, name: str) -> str:
        return f"the measurement's {name}"

    def given(self) -> dict[str, object]:
        """Its keys that are set."""
        return {key: value for key, value in vars(self).items() if value not in (None, {}, ())}

    @property
    def _sigma_column(self) -> str | None:
        is_named = isinstance(self.sigma, str) and not _SHARE.fullmatch(self.sigma)
        return str(self.sigma) if is_named else None

    def read(self, directory: Path) -> "Measurement":
        """The same as `points` or a `value` in the simulator's units, with nothing left to do."""
        name = self.name or (Path(self.file).name if self.file else in_case(self.case, self.y))
        x, y, spreads = self._rows(directory).T
        factor = self.factors.get(self.y, 1)
        x, y = x * self.factors.get(self.x or "", 1), y * factor
        if not np.isfinite([x, y, spreads]).all():
            raise InputError(f"measurements: '{name}' has a number that is not finite.")
        kept = self._compared(name, x, y)
        x, y, spreads = x[kept], y[kept], spreads[kept] * self._sigmas(y[kept], abs(factor))
        if not (spreads > 0).all():
            raise InputError(
                f"measurements: the `sigma` of '{name}' must be above 0 at each point."
            )
        done = replace(
            Measurement(y=self.y, value=0), name=name, case=self.case, branch=self.branch
        )
        if self.x is None:
            sigma = None if self.sigma is None else float(spreads[0])
            return replace(done, value=float(y[0]), sigma=sigma)
        rows = _averaged(x, y, spreads)
        rows = rows[:, :2] if (rows[:, 2] == 1).all() else rows
        points = tuple(tuple(float(f"{cell:.12g}") for cell in row) for row in rows)
        sigma = None if self.sigma is None else 1.0
        return replace(done, x=self.x, value=None, points=points, sigma=sigma)

    def _rows(self, directory: Path) -> Array:
        """(n, 3): x, y and a factor on the deviation."""
        if not self.file:
            return np.array([(*row, 1.0)[:3] for row in self.points or [(0, self.value)]], float)
        from mfbo_cli.tables.read import read_table

        names = [name for name in (self.x, self.y, self._sigma_column) if name]
        table = read_table(directory / Path(self.file).expanduser(), names, self)
        columns = [table.require(name) for name in names]
        # A channel may be logged less often than the others.
        rows = [row for row in table.rows if table.number(row, columns[1]) is not None]
        if not rows:
            raise InputError(f"{table.name} has no values of '{self.y}'.")
        return np.array([[*(table.finite(row, c) for c in columns), 1.0][:3] for row in rows])

    def _compared(self, name: str, x: Array, y: Array) -> NDArray[np.intp]:
        """The rows of the `branch` that are within the `range`."""
        is_read = self.file or len(x) > MAX_POINTS
        turn = where_it_unloads(x, y)
        rows = np.arange(len(x))
        if self.branch and (is_read or turn is not None):
            rows = rows[rows_of(self.branch, x)]
            if not len(rows):
                raise InputError(f"measurements: '{name}' never turns back. Remove its `branch`.")
        if self.range:
            span = f"{x[rows].min():.6g} to {x[rows].max():.6g}"
            if not len(rows := rows[(self.range[0] <= x[rows]) & (x[rows] <= self.range[1])]):
                raise InputError(f"measurements: '{name}' runs from {span}, outside its `range`.")
        if not self.branch and turn is not None and _has_two_paths(x, rows):
            raise InputError(f"measurements: '{name}' {unloads(self.x, turn)}.")
        return rows

    def _sigmas(self, y: Array, factor: float) -> Array | float:
        if share := _SHARE.fullmatch(str(self.sigma)):
            floor = 0 if y.min() * y.max() > 0 else _LEAST_SHARE * abs(y).max()
            return float(share[1]) * PERCENT * np.maximum(abs(y), floor)
        if self.sigma is None:
            return 1.0
        return factor * (1 if isinstance(self.sigma, str) else self.sigma)


def _has_two_paths(x: Array, rows: NDArray[np.intp]) -> bool:
    """Whether the `rows` still do, of a curve that unloads. A range may leave its turn out."""
    return len(np.intersect1d(rows, np.flatnonzero(~rows_of("loading", x)))) > 1


def _averaged(x: Array, y: Array, spreads: Array) -> Array:
    """(n, 3) by rising x. Beyond `MAX_POINTS`, neighbours are averaged by their weights.

    A group is narrow both in x and in its count, so neither a quick start nor a slow one blurs.
    """
    order = x.argsort(kind="stable")
    x, y, spreads = x[order], y[order], spreads[order]
    if len(x) <= MAX_POINTS:
        return np.c_[x, y, spreads]
    half = MAX_POINTS // 2
    by_place = np.minimum(half * (x - x[0]) / (np.ptp(x) or 1), half - 1).astype(int)
    _, groups = np.unique(by_place + np.arange(len(x)) * half // len(x), return_inverse=True)
    weights = np.square(spreads.min() / spreads)
    totals = np.bincount(groups, weights)
    means = (np.bincount(groups, weights * column) / totals for column in (x, y))
    return np.c_[*means, spreads.min() / np.sqrt(totals)]


def read_measurements(
    given: Sequence[Measurement], directory: Path, cases: Collection[str]
) -> tuple[Measurement, ...]:
    """Each `read`, and with a name of its own."""
    if len(given) > MAX_MEASUREMENTS:
        raise InputError(f"measurements lists more than the limit of {MAX_MEASUREMENTS}.")
    for case in (each.case for each in given if each.case and each.case not in cases):
        advice = suggest(case, cases) if cases else "The study has no `cases`."
        raise InputError(f"measurements: there is no case '{case}'. {advice}")
    found, seen = [], Counter[str | None]()
    for each in (each.read(directory) for each in given):
        seen[each.name] += 1
        is_new = seen[each.name] == 1
        found.append(each if is_new else replace(each, name=f"{each.name} ({seen[each.name]})"))
    return tuple(found)


def as_measured(read: Measurement) -> Measured:
    x, y, spreads = read._rows(Path()).T
    return Measured(
        str(read.name),
        read.x and in_case(read.case, read.x),
        in_case(read.case, read.y),
        x,
        y,
        spreads * float(read.sigma or 1),
        stated=read.sigma is not None,
        branch=read.branch,
    )
