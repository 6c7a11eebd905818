"""A sensitivity analysis within a budget: rounds of evaluations, each chosen from those before.

A pilot and the rounds after it feed a surrogate of all levels, which needs far fewer results than
Saltelli's estimator. That estimator takes over where it can be afforded after all: when the whole
of a discrete space can be evaluated, or when the surrogate has all the results that it can take.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain, takewhile

import numpy as np
from scipy.stats import qmc

from mfbo_cli.design.samplers import Sampler, most_designs
from mfbo_cli.design.space import Design, Space
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.errors import RunError
from mfbo_cli.sensitivity.allocation import ROUND_OFF, cost_of, grown_sizes, pilot_sizes
from mfbo_cli.sensitivity.analysis import Analysis, design_point, from_blocks, point_of
from mfbo_cli.sensitivity.blocks import Block
from mfbo_cli.sensitivity.cokriging import MAX_RESULTS, LevelFit, fit_levels, usable_results
from mfbo_cli.sensitivity.curve_fits import CurveFit, fit_curve
from mfbo_cli.sensitivity.curves import SplitCurve, with_numbers
from mfbo_cli.sensitivity.indices import Indices
from mfbo_cli.sensitivity.inputs import thinly_covered
from mfbo_cli.sensitivity.settings import MIN_RESULTS, TOLERANCE

GROWTH = 0.5
"""What a round costs, as a share of all before it."""
_SEQUENCE = 4096
"""Points of the Sobol' sequence from which the surrogate's designs are taken, and the number of
Saltelli blocks that are looked up in a space which has been evaluated whole."""
_FEWEST_BLOCKS = 64
"""The intervals of fewer Saltelli blocks are too unsure to set beside the surrogate's."""
_TRUSTED_R2 = 0.5
"""It can be low, as the intervals allow for what the surrogate leaves unpredicted."""
_HOPELESS = 12
"""If the target fails this often and never works, the rest of the budget is kept."""
_SURE_OF_A_CONSTANT = 60
"""An output may be constant but for a corner of the space, so it takes many results to say so."""


class Campaign:
    """Call `observe` after each round, and then `next_round` for the trials of another.

    `costs` are those of one evaluation at each level, cheapest first. The last level is the target.
    `candidates` are the only designs that can be evaluated, if there are such.
    """

    def __init__(
        self,
        space: Space,
        costs: Mapping[str, float],
        seed: int,
        tolerance: float = TOLERANCE,
        candidates: Sequence[Design] | None = None,
    ) -> None:
        self._space, self._costs, self._seed = space, costs, seed
        self._tolerance, self._candidates = tolerance, candidates
        self.target = list(costs)[-1]
        self._by_level: dict[str, list[Evaluation]] = {name: [] for name in costs}
        self._fits: dict[str, Mapping[str, LevelFit | CurveFit]] = {}
        self._history: dict[tuple[str, str], dict[int, Indices]] = defaultdict(dict)
        self._blocks: list[Block] = []
        self._curves: dict[str, SplitCurve] = {}
        self._sampled: dict[str, Analysis] = {}

    @property
    def sizes(self) -> dict[str, int]:
        """The evaluations at each level, with those that failed."""
        return {name: len(group) for name, group in self._by_level.items()}

    @property
    def spent(self) -> float:
        return cost_of(self.sizes, self._costs)

    @property
    def has_settled(self) -> bool:
        return bool(self._fits) and all(map(self._has_settled, self._fits))

    @property
    def widest(self) -> float | None:
        """The half-width of the target's widest interval so far."""
        found = filter(None, map(self._of_target, self._fits))
        return max(
            (analysis.indices.widest for analysis in found if analysis.indices), default=None
        )

    def observe(
        self,
        evaluations: Sequence[Evaluation],
        outputs: Sequence[str],
        curves: Sequence[SplitCurve] = (),
    ) -> None:
        """`evaluations` are all so far, in the order of their trials. Some outputs are `curves`."""
        evaluations = with_numbers(evaluations, curves)
        self._curves = split = {curve.name: curve for curve in curves}
        is_full = self.sizes[self.target] >= MAX_RESULTS
        self._fits = {
            name: fits for name, fits in self._fits.items() if name in outputs and is_full
        }
        for name in self._costs:
            self._by_level[name] = [e for e in evaluations if e.trial.level == name]
        for output in outputs:
            if output not in self._fits and output in split:
                self._fits[output] = fit_curve(
                    self._by_level, self._space, split[output], self._seed
                )
            elif output not in self._fits:
                self._fits[output] = fit_levels(self._by_level, self._space, output, self._seed)
            for name, fit in self._fits[output].items():
                self._history[name, output][fit.indices.designs] = fit.indices
        self._blocks = blocks = self._evaluated_blocks()
        if blocks:
            for output in outputs:
                with suppress(RunError):  # Failures may leave no block whole.
                    found = self._from_blocks(output, split.get(output))
                    self._sampled[output] = replace(found, tolerance=self._tolerance)

    def _from_blocks(self, output: str, curve: SplitCurve | None) -> Analysis:
        parts = [
            from_blocks(self._by_level[self.target], self._blocks, self._space, name, self._seed)
            for name in (curve.components if curve else [output])
        ]
        return curve.gathered(parts, self._seed) if curve else parts[0]

    def next_round(self, budget: float) -> list[Trial]:
        """Nothing once the indices have settled, or `budget` pays for no more."""
        tried = self._by_level[self.target]
        if self.has_settled or (len(tried) >= _HOPELESS and not any(e.ok for e in tried)):
            return []
        left, sizes, unit = budget - self.spent, self.sizes, self._costs[self.target]
        allowance = max(GROWTH * self.spent, cost_of(dict.fromkeys(sizes, 1), self._costs))
        if left < 1.5 * allowance:  # A small last round is not worth its wait.
            allowance = left
        most = min(MAX_RESULTS, len(self._sequence))
        # A raised budget may pay for the pilot of a level that had to stay out.
        pilot = pilot_sizes(self._costs, budget, most)
        wanted = {name: max(size, len(tried)) for name, size in pilot.items() if not sizes[name]}
        if not wanted or cost_of(wanted, self._costs) > left + ROUND_OFF:
            wanted = grown_sizes(sizes, self._costs, self._unresolved(), allowance, most)
        trials = [
            trial for n, size in wanted.items() for trial in self._new(n, self._sequence[:size])
        ]
        if self._is_small:
            rest = self._new(self.target, self._sequence)
            if len(rest) * unit <= min(left, 2 * sum(t.cost for t in trials)) + ROUND_OFF:
                return rest
        elif sizes[self.target] >= MAX_RESULTS and self._candidates is None:
            return self._more_blocks(left)
        return trials

    def analyses(self) -> list[Analysis]:
        """Of each output: at the target, and at each cheaper level that has results enough."""
        found = [
            self._modelled(name, output)
            for name in list(self._costs)[:-1]
            for output, fits in self._fits.items()
            if name in fits
        ]
        for output in self._fits:
            if (analysis := self._of_target(output)) is None:
                count = len(usable_results(self._by_level[self.target], output))
                raise RunError(
                    f"Only {count} of {self.sizes[self.target]} evaluations at level "
                    f"'{self.target}' gave '{output}', and indices need {MIN_RESULTS}. Narrow the "
                    "bounds to where the simulator works, or resume with a larger "
                    "sensitivity.budget."
                )
            found.append(analysis)
        return found

    def with_points(self, analyses: Sequence[Analysis]) -> list[Analysis]:
        """`analyses`, with the indices along each curve. They take fits, and steer no round."""
        if not self._curves:
            return list(analyses)
        along = Campaign(self._space, self._costs, self._seed, self._tolerance, self._candidates)
        points = [point for curve in self._curves.values() for point in curve.points]
        along.observe(list(chain(*self._by_level.values())), points)
        found = along.analyses()
        return [
            self._curves[a.output].with_points(a, found) if a.output in self._curves else a
            for a in analyses
        ]

    def levels_behind(self, analysis: Analysis) -> list[str]:
        """Those whose results the indices rest on."""
        if analysis.method != "multifidelity":
            return [analysis.level]
        parts = self._fits[analysis.output][analysis.level].parts
        return [name for name in self._costs if name in parts]

    def _of_target(self, output: str) -> Analysis | None:
        """By the method that leaves less doubt. None if there are too few results for either."""
        sampled = self._sampled.get(output)
        if self.target in self._fits[output]:
            modelled = self._modelled(self.target, output)
            if not (sampled and sampled.indices and modelled.indices):
                return modelled
            is_sharper = sampled.indices.widest < modelled.indices.widest
            return sampled if is_sharper or modelled.is_guess or self._is_small else modelled
        results = usable_results(self._by_level[self.target], output)
        if sampled or len(results) < MIN_RESULTS:
            return sampled
        return Analysis(self.target, output, "surrogate")

    def _modelled(self, level: str, output: str) -> Analysis:
        fit = self._fits[output][level]
        return Analysis(
            level,
            output,
            "multifidelity" if len(fit.parts) > 1 else "surrogate",
            list(self._history[level, output].values()),
            r_squared=fit.r_squared,
            unexplored=tuple(thinly_covered(self._space, fit.designs)),
            tolerance=self._tolerance,
            trusted_r_squared=_TRUSTED_R2,
        )

    def _has_settled(self, output: str) -> bool:
        if (analysis := self._of_target(output)) is None:
            return False
        if analysis.indices is None:
            return self.sizes[self.target] >= _SURE_OF_A_CONSTANT
        # Narrow intervals may come of having missed a feature, so another round must bear them out.
        before = analysis.history[-2:-1]
        return analysis.doubt is None and any(past.widest <= self._tolerance for past in before)

    def _unresolved(self) -> dict[str, float]:
        """What each level that is worth its cost leaves unpredicted of the unsettled outputs."""
        found: dict[str, float] = defaultdict(float, {self.target: ROUND_OFF})
        for output, fits in self._fits.items():
            if (fit := fits.get(self.target)) is None or self._has_settled(output):
                continue
            for name, share in fit.unresolved.items():
                if fit.carried[name] >= self._costs[name] / self._costs[self.target]:
                    found[name] += share
        return found

    def _new(self, level: str, designs: Iterable[Design]) -> list[Trial]:
        """Trials of those distinct designs that the level has not had."""
        had = {self._space.key(e.trial.design) for e in self._by_level[level]}
        distinct = {self._space.key(design): design for design in designs}
        return [
            Trial(d, level, self._costs[level]) for key, d in distinct.items() if key not in had
        ]

    @cached_property
    def _sequence(self) -> list[Design]:
        """Distinct designs, of which any first few fill the space: the A rows of Saltelli's."""
        space, rng = self._space, np.random.default_rng(self._seed)
        if self._candidates is not None:
            designs = [self._candidates[row] for row in rng.permutation(len(self._candidates))]
        else:
            points = qmc.Sobol(2 * space.dimension, rng=rng).random(_SEQUENCE)
            designs = space.from_unit(points[:, : space.dimension])
        return list({space.key(design): design for design in designs}.values())

    @property
    def _is_small(self) -> bool:
        """Whether the space has so few designs that the sequence holds them all."""
        is_finite = all(variable.is_discrete for variable in self._space.variables)
        return is_finite and self._candidates is None and len(self._sequence) < MAX_RESULTS

    def _saltelli(self, count: int) -> list[list[Design]]:
        size = self._space.dimension + 2
        blocks = min(count, most_designs(size - 2) // size)
        points = Sampler("saltelli", blocks).draw(size - 2, self._seed)
        designs = self._space.from_unit(points)
        return [designs[start : start + size] for start in range(0, len(designs), size)]

    def _more_blocks(self, left: float) -> list[Trial]:
        """Up to twice as many Saltelli blocks as the target has."""
        seen = {self._space.key(e.trial.design) for e in self._by_level[self.target]}
        limit, paid = len(seen) + (left + ROUND_OFF) / self._costs[self.target], []
        for block in self._saltelli(2 * max(len(self._blocks), _FEWEST_BLOCKS)):
            seen.update(map(self._space.key, block))
            if len(seen) > limit:
                break
            paid.append(block)
        return self._new(self.target, chain(*paid)) if len(paid) >= _FEWEST_BLOCKS else []

    def _evaluated_blocks(self) -> list[Block]:
        """The first Saltelli blocks of which the target has tried every design, if enough."""
        tried = {point_of(e, self._space) for e in self._by_level[self.target]}
        if self._is_small and len(tried) >= len(self._sequence):
            drawn = self._saltelli(_SEQUENCE)
        elif len(tried) > MAX_RESULTS:
            drawn = self._saltelli(2 * max(len(self._blocks), _FEWEST_BLOCKS))
        else:
            return []
        points = ([design_point(design, self._space) for design in block] for block in drawn)
        blocks = list(takewhile(tried.issuperset, points))
        return blocks if len(blocks) >= _FEWEST_BLOCKS else []
