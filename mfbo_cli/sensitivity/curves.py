"""A curve as numbers that have Sobol' indices: some of its points, and its principal components.

The whole curve's index is the sum over its points of the variance that a variable causes, over the
sum of their variances. A rotation keeps both sums, so a few components stand in for all the points.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from mfbo_cli.design.abscissa import abscissa
from mfbo_cli.design.goals import Goals
from mfbo_cli.design.space import Array
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.sensitivity.analysis import Analysis, CurvePoint
from mfbo_cli.sensitivity.indices import Indices, is_constant

MODELLED_POINTS, SAMPLED_POINTS = 16, 101
"""The most points along a curve that get indices: where each takes a surrogate, and where not."""
MODELLED_COMPONENTS, SAMPLED_COMPONENTS = 8, 32
_LEFT_OUT = 0.002
"""Components are kept until no more than this share of any level's variance is left."""
_RESAMPLES = 200
# A point that varies by less than this share of the most varying one shows only round-off.
_STILL = 1e-9


class SplitCurve:
    """The results of the curve `name` on one grid, which is that of the costliest level."""

    def __init__(
        self,
        name: str,
        by_level: Mapping[str, Sequence[Evaluation]],
        goals: Goals,
        is_modelled: bool,
    ) -> None:
        self.name = name
        having = {level: [e for e in group if _has(e, name)] for level, group in by_level.items()}
        having = {level: group for level, group in having.items() if group}
        top = list(having.values())[-1]
        x = abscissa(name, top, goals)
        self.x_name = None if x == name else x
        self.grid, labels = self._common_grid(top)
        tables = {level: self._resampled(group) for level, group in having.items()}
        most = MODELLED_POINTS if is_modelled else SAMPLED_POINTS
        places = np.unique(np.linspace(0, len(self.grid) - 1, most).round().astype(int))
        self.points = {f"{name}[{labels[place]}]": int(place) for place in places}
        self._spreads = {level: table.std(axis=0) for level, table in tables.items()}
        basis = _components(tables, MODELLED_COMPONENTS if is_modelled else SAMPLED_COMPONENTS)
        # The first stands for the curve wherever results are counted or missed.
        self.components = [name, *(f"{name} (component {n + 1})" for n in range(1, len(basis)))]
        self._numbers: dict[int, dict[str, float]] = {}
        self._scores: dict[str, Array] = {}
        self._left_out: dict[str, float] = {}
        for level, table in tables.items():
            centred = table - table.mean(axis=0)
            scores, total = centred @ basis.T, np.square(centred).sum()
            self._scores[level] = scores = _without_round_off(scores, table)
            self._left_out[level] = max(0.0, 1 - np.square(scores).sum() / total) if total else 0.0
            rows = np.hstack([scores, _without_round_off(centred, table)[:, places]]).tolist()
            for evaluation, row in zip(having[level], rows, strict=True):
                names = [*self.components, *self.points]
                self._numbers[id(evaluation)] = dict(zip(names, row, strict=True))

    def numbers(self, evaluation: Evaluation) -> dict[str, float]:
        """The components and points of one of the evaluations that it was made from."""
        return self._numbers.get(id(evaluation), {})

    def variances(self, level: str) -> dict[str, float]:
        """Of each component, over the level's results."""
        return dict(zip(self.components, self._scores[level].var(axis=0), strict=True))

    def whole(
        self, level: str, parts: Sequence[Indices], variances: Array, reach: float = 1.96
    ) -> Indices:
        """From components' indices and draws (K, B) of their variances, whose doubt counts too.

        `reach` is a 95% interval's half-width in standard deviations of those draws.
        """
        shares, found = variances / variances.sum(axis=0), {}
        for kind in ("S1", "ST"):
            draws = shares.T @ np.array([getattr(part, kind) for part in parts])
            own = shares.mean(axis=1) @ np.array([getattr(part, f"{kind}_conf") for part in parts])
            found[kind] = draws.mean(axis=0)
            found[f"{kind}_conf"] = np.hypot(own, reach * draws.std(axis=0)) + self._left_out[level]
        return Indices(**found, designs=parts[0].designs)

    def gathered(self, analyses: Sequence[Analysis], seed: int) -> Analysis:
        """The whole curve's analysis, from those of its components at one level."""
        first, varying = analyses[0], [analysis for analysis in analyses if analysis.history]
        if not varying:
            return replace(first, output=self.name)
        columns = [self.components.index(analysis.output) for analysis in varying]
        scores, rng = self._scores[first.level][:, columns], np.random.default_rng(seed)
        # A Bayesian bootstrap, in which the rows of a Saltelli block count as one result.
        rows_alike = 1 if first.method == "surrogate" else len(varying[0].history[-1].ST) + 2
        weights = rng.dirichlet(np.full(len(scores), 1 / rows_alike), _RESAMPLES)
        variances = (weights @ np.square(scores)).T
        reach = float(stdtrit(max(len(scores) / rows_alike - 1, 1), 0.975))
        stages = zip(*(reversed(analysis.history) for analysis in varying), strict=False)
        fits = [analysis.r_squared or 0.0 for analysis in varying]
        r_squared = float(np.average(fits, weights=variances.mean(axis=1)))
        return replace(
            varying[0],
            output=self.name,
            history=[self.whole(first.level, parts, variances, reach) for parts in stages][::-1],
            r_squared=None if varying[0].r_squared is None else r_squared,
        )

    def with_points(self, whole: Analysis, analyses: Sequence[Analysis]) -> Analysis:
        """`whole` with those of `analyses` that are of this curve's points at its level."""
        points = tuple(
            CurvePoint(float(self.grid[place]), float(self._spreads[whole.level][place]), analysis)
            for analysis in analyses
            if analysis.level == whole.level
            if (place := self.points.get(analysis.output)) is not None
        )
        return replace(whole, x_name=self.x_name, points=points)

    def _common_grid(self, results: Sequence[Evaluation]) -> tuple[Array, list[str]]:
        """The results' own points if they share them, and else even steps where they all reach."""
        lengths = [len(result.curves[self.name]) for result in results]
        count = int(np.median(lengths))
        if self.x_name:
            xs = [np.asarray(result.curves[self.x_name]) for result in results]
            if all(np.array_equal(xs[0], x) for x in xs):
                return xs[0], [*map(str, range(count))]
            if (low := max(x[0] for x in xs)) < (high := min(x[-1] for x in xs)):
                return _labelled(self.x_name, np.linspace(low, high, count))
            self.x_name = None
        if len(set(lengths)) == 1:
            return np.arange(count, dtype=float), [*map(str, range(count))]
        self.x_name = "position"
        return _labelled(self.x_name, np.linspace(0, 1, count))

    def _resampled(self, results: Sequence[Evaluation]) -> Array:
        """Without an x, curves are stretched to one length."""
        rows = []
        for result in results:
            y, x = result.curves[self.name], result.curves.get(self.x_name or "", ())
            own = x if len(x) == len(y) else np.linspace(self.grid[0], self.grid[-1], len(y))
            rows.append(np.interp(self.grid, own, y))
        return np.array(rows)


def with_numbers(
    evaluations: Sequence[Evaluation], curves: Sequence[SplitCurve]
) -> list[Evaluation]:
    """The evaluations that `curves` were made from, with components and points as outputs."""
    return [
        replace(e, outputs={**e.outputs, **{k: v for c in curves for k, v in c.numbers(e).items()}})
        for e in evaluations
    ]


def _has(evaluation: Evaluation, name: str) -> bool:
    return evaluation.ok and bool(np.isfinite(evaluation.curves.get(name, np.nan)).all())


def _labelled(name: str, grid: Array) -> tuple[Array, list[str]]:
    """With as many figures as tell the points apart."""
    spellings = ([f"{name}={x:.{figures}g}" for x in grid] for figures in (4, 8, 17))
    return grid, next(labels for labels in spellings if len(set(labels)) == len(set(grid)))


def _without_round_off(centred: Array, table: Array) -> Array:
    """Columns that vary by no more than round-off become constant."""
    floor = max(_STILL * np.abs(centred).max(), 1e-13 * np.abs(table).max())
    return centred * (np.abs(centred).max(axis=0) > floor)


def _components(tables: Mapping[str, Array], most: int) -> Array:
    """Orthonormal rows that serve every level, so that a level can build on a cheaper one."""
    centred = [table - table.mean(axis=0) for table in tables.values()]
    scaled = [each / np.linalg.norm(each) for each in centred if not is_constant(each)]
    _, sizes, basis = np.linalg.svd(np.vstack(scaled or centred), full_matrices=False)
    left = np.square(sizes)[::-1].cumsum()[::-1]
    basis = basis[: int(np.clip((left > _LEFT_OUT).sum(), 1, most))]
    # The sign of a singular vector differs between builds of LAPACK.
    return basis * np.sign(basis[np.arange(len(basis)), np.abs(basis).argmax(axis=1)])[:, None]
