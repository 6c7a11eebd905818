"""Whether one method beats another, judged from runs that share their seeds."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeVar

from mfbo_cli.design.findings import relative_change
from mfbo_cli.design.retest import mean_interval

Seed = TypeVar("Seed", bound=Hashable)
Verdict = Literal["better", "worse", "not significant", "cannot be judged"]


@dataclass(frozen=True)
class Comparison:
    """`gain` is the mean paired difference, positive where the candidate is the better one.

    `interval` is its 95% Student interval, which one pair cannot give.
    """

    pairs: int
    wins: int
    losses: int
    baseline_mean: float
    gain: float
    interval: tuple[float, float] | None

    @property
    def verdict(self) -> Verdict:
        if self.interval is None:
            return "cannot be judged"
        low, high = self.interval
        return "better" if low > 0 else "worse" if high < 0 else "not significant"

    @property
    def relative_gain(self) -> float | None:
        """The gain as a share of the baseline's mean, unless that is near zero."""
        largest = max(map(abs, (self.gain, *(self.interval or ()))))
        is_telling = relative_change(largest, self.baseline_mean) is not None
        return self.gain / abs(self.baseline_mean) if is_telling else None

    @property
    def relative_interval(self) -> tuple[float, float] | None:
        if self.interval is None or self.relative_gain is None:
            return None
        low, high = self.interval
        return low / abs(self.baseline_mean), high / abs(self.baseline_mean)

    def describe(self, candidate: str, baseline: str) -> str:
        gain = f"{self.gain:+.3g}"
        if self.relative_gain is not None:
            gain += f" ({self.relative_gain:+.1%})"
        if self.interval is None:
            return (
                f"The gain of {candidate} over {baseline} is {gain}, "
                "but a difference cannot be judged from one seed."
            )
        finding = f"{candidate} is {self.verdict} than {baseline}"
        if self.verdict == "not significant":
            finding = f"The difference between {candidate} and {baseline} is not significant"
        low, high = self.interval
        return (
            f"{finding}: over {self.pairs} seeds the mean gain of {candidate} is {gain}, "
            f"with a 95% interval of {low:+.3g} to {high:+.3g}."
        )


def compare_paired(
    baseline: Mapping[Seed, float],
    candidate: Mapping[Seed, float],
    goal: Literal["max", "min"] = "max",
) -> Comparison | None:
    """Compare two methods' results, given by seed. None if they share no seed."""
    seeds = [seed for seed in baseline if seed in candidate]
    if not seeds:
        return None
    ahead, behind = (candidate, baseline) if goal == "max" else (baseline, candidate)
    gains = [ahead[seed] - behind[seed] for seed in seeds]
    gain, half_width = mean_interval(gains)
    return Comparison(
        pairs=len(seeds),
        wins=sum(value > 0 for value in gains),
        losses=sum(value < 0 for value in gains),
        baseline_mean=sum(baseline[seed] for seed in seeds) / len(seeds),
        gain=gain,
        interval=None if half_width is None else (gain - half_width, gain + half_width),
    )
