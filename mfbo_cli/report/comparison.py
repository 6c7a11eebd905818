"""Whether one method beats another, judged from runs that share their seeds."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar

from mfbo_cli.design.findings import relative_change
from mfbo_cli.design.repeats import mean_interval
from mfbo_cli.report.content import Cell, Table
from mfbo_cli.report.wording import ABSENT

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


def comparison_table(
    title: str, metric: str, pairs: Sequence[tuple[str, Comparison]], candidate: str = "the former"
) -> Table:
    """A row for each named comparison. `candidate` is what the verdicts call its first side."""
    verdicts = {
        "better": f"{candidate} is better",
        "worse": f"{candidate} is worse",
        "cannot be judged": "cannot be judged from one seed",
    }
    rows = []
    for label, found in pairs:
        verdict = verdicts.get(found.verdict, found.verdict)
        share = "" if found.relative_gain is None else f"{found.relative_gain:+.1%}"
        ends = " to ".join(f"{end:+.3g}" for end in found.interval or ()) or ABSENT
        shares = " to ".join(f"{end:+.1%}" for end in found.relative_interval or ())
        rows.append(
            [
                Cell(label),
                Cell(verdict, strong=found.verdict in ("better", "worse")),
                Cell(f"{found.gain:+.3g}", share),
                Cell(ends, shares),
                Cell(f"{found.wins} of {found.pairs}", f"{found.losses} lost"),
            ]
        )
    caption = (
        f"Runs are paired by seed. The gain is in {metric}, and is positive where {candidate} did "
        "better. It is significant only if its Student interval excludes zero."
    )
    if len(rows) > 1:
        caption += " The intervals are not widened for making several comparisons at once."
    columns = ["comparison", "verdict", "mean gain", "95% interval", "seeds won"]
    return Table(title, caption, columns, rows, labels=2)
