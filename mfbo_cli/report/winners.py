"""The winners of several searches, compared after a re-test or a verification of each."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import fmean, median

from mfbo_cli.errors import InputError
from mfbo_cli.phrases import count
from mfbo_cli.report.comparison import Comparison, compare_paired, comparison_table
from mfbo_cli.report.content import Answer, Cell, Table
from mfbo_cli.report.record import Record, short_path
from mfbo_cli.report.wording import ABSENT, number, shortened
from mfbo_cli.runs.folder import Run

_REPORTED, _FRESH, _CONVERGED = "as reported", "on fresh seeds", "on a converged mesh"
BySeed = dict[int, float]


class Winners:
    """The re-tests or verifications of a sweep's jobs, by those jobs' settings and seeds."""

    def __init__(self, records: Sequence[Record]) -> None:
        self._objective, self._count = records[0].goals.objectives[0], len(records)
        origins = [_origin(record) for record in records]
        common = set.intersection(*(set(words) for words, _, _ in origins))
        columns: dict[str, dict[str, BySeed]] = {
            title: defaultdict(dict) for title in (_REPORTED, _FRESH, _CONVERGED)
        }
        for record, (words, seed, reported) in zip(records, origins, strict=True):
            label = " ".join(word for word in words if word not in common) or "the common settings"
            values = {
                _REPORTED: reported,
                _FRESH: record.value if record.command.retests else None,
            }
            for check in (
                record.verification.passed("fields", "limit") if record.verification else ()
            ):
                title = _FRESH if check.kind == "fields" else _CONVERGED
                values[title] = check.outputs[self._objective.name]
            for title, value in values.items():
                if value is not None:
                    columns[title][label][seed] = value
        self._columns = {title: column for title, column in columns.items() if column}
        self._judged = _FRESH if columns[_FRESH] else _CONVERGED
        self._scores = {
            label: {seed: self._objective.gain(value) for seed, value in values.items()}
            for label, values in columns[self._judged].items()
        }

    def _comparisons(self) -> Iterator[tuple[str, str, Comparison]]:
        """Each kind of search against the first."""
        labels = list(self._scores)
        for label in labels[1:]:
            if found := compare_paired(self._scores[labels[0]], self._scores[label]):
                yield shortened(label, 80), shortened(labels[0], 80), found

    def answer(self) -> Answer:
        if not self._scores:
            return Answer(f"None of {count(self._count, 'winner')} has a result yet")
        best = max(self._scores, key=lambda label: fmean(self._scores[label].values()))
        subject = "The winners" + f" of {shortened(best, 80)}" * (len(self._scores) > 1)
        mean = number(fmean(self._columns[self._judged][best].values()), 3)
        return Answer(
            f"{subject} have a mean {self._objective.name} = {mean} {self._judged}",
            findings=[found.describe(label, first) for label, first, found in self._comparisons()],
        )

    def tables(self) -> Iterator[Table]:
        name, columns = self._objective.name, self._columns.values()
        rows: list[list[str | Cell]] = [
            [
                shortened(label, 80),
                str(max(len(column.get(label, ())) for column in columns)),
                *(_cell(column[label]) if label in column else ABSENT for column in columns),
            ]
            for label in dict.fromkeys(label for column in columns for label in column)
        ]
        caption = f"Means of {name} over the searches' seeds. summary.csv has each run."
        yield Table("The winners, checked", caption, ["search", "runs", *self._columns], rows)
        if pairs := [(f"{label} vs {first}", found) for label, first, found in self._comparisons()]:
            yield comparison_table(f"The gain {self._judged}", name, pairs)


def _cell(by_seed: BySeed) -> Cell:
    values = sorted(by_seed.values())
    middle, low, high = (number(value, 4) for value in (median(values), values[0], values[-1]))
    spread = f"median {middle}\nrange {low} to {high}" if len(values) > 1 else ""
    return Cell(number(fmean(values), 4), spread)


def _origin(record: Record) -> tuple[list[str], int, float | None]:
    """The settings and the seed of the search that a record checks, and what that reported."""
    words, seed, reported = record.run.manifest.overrides, record.study.config.seed, None
    with suppress(InputError, IndexError):
        search = Run(record.study.inputs[0])
        words, seed = [*search.manifest.overrides, *words], search.config["seed"]
        if study_file := search.manifest.study_file:
            words.insert(0, short_path(Path(study_file)))
        reported = (search.read_json("recommendation.json") or {}).get("value")
    return [word for word in words if not word.startswith(("seed=", "input="))], seed, reported
