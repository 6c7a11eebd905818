"""A run's durable record: each trial before it starts, and each result as soon as it is in.

The file has one JSON object a line and is only ever appended to. Curves have files of their own
beside it. `docs/files.md` has the format.
"""

import json
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.errors import InputError
from mfbo_cli.evaluation.curve_files import StoredCurves, write_curves
from mfbo_cli.files import write_atomically

JOURNAL_FORMAT = 2
"""Of the line for a request. A journal without one is of format 1, which every release reads."""
_CURVES = "curves"


@dataclass
class Entry:
    """`id` labels the row in tables. `number` is unique: the entry's place in the journal.

    `repeat` counts the earlier entries with its id and level, as imported repeats have.
    """

    id: int
    trial: Trial
    evaluation: Evaluation | None = None
    retest: bool = False
    number: int = -1
    repeat: int = 0

    @property
    def file_name(self) -> str:
        return f"{self.id}-{quote(self.trial.level, safe='')[:100]}"


def curves_path(run_folder: Path, entry: Entry) -> Path:
    suffix = f"+{entry.repeat}" if entry.repeat else ""
    return run_folder / _CURVES / f"{entry.file_name}{suffix}.csv"


class Journal:
    """Only the process that holds the run's lock may write. Anyone may read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.entries: list[Entry] = []
        self.state: Any = None
        """The optimiser's state after its last proposal."""
        self.last_request = 0
        """The number of the last steering request that the run has taken."""
        self._whole_bytes = 0
        self._labels: Counter[tuple[int, str]] = Counter()
        if path.exists():
            self._read()

    @property
    def started(self) -> bool:
        return self._whole_bytes > 0

    @property
    def unfinished(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.evaluation is None]

    @property
    def evaluations(self) -> list[Evaluation]:
        return [entry.evaluation for entry in self.entries if entry.evaluation is not None]

    def start(self, entries: Sequence[Entry]) -> None:
        """Write the plan, with the results that are already known: all of it or nothing."""
        records = [{"format_version": 1}, _trials_record(entries)]
        self._extend(entries)
        text = _lines([*records, *self._known_results(entries, 0)])
        write_atomically(self.path, text)
        self._whole_bytes = len(text)

    def add(self, entries: Sequence[Entry], state: Any = None, *, sync: bool = True) -> None:
        self._append(_trials_record(entries) | {"state": state}, sync)
        self._extend(entries)
        self.state = self.state if state is None else state

    def add_request(self, number: int, entries: Sequence[Entry]) -> None:
        """One line has the request and all that it adds, so that a kill cannot part them."""
        record = {"format_version": JOURNAL_FORMAT, "request": number, **_trials_record(entries)}
        self._append(record | {"results": self._known_results(entries, len(self.entries))}, True)
        self._extend(entries)
        self.last_request = number

    def finish(self, entry: Entry, evaluation: Evaluation, *, sync: bool = True) -> None:
        evaluation = self._with_curves_stored(entry, evaluation)
        record = _result_record(entry.number, evaluation)
        if evaluation.trial != entry.trial:  # A lab ran other values than were asked.
            record["ran"] = vars(evaluation.trial)
        self._append(record, sync)
        entry.trial, entry.evaluation = evaluation.trial, evaluation

    def _known_results(self, entries: Sequence[Entry], first: int) -> list[dict[str, Any]]:
        records = []
        for number, entry in enumerate(entries, first):
            if entry.evaluation:
                entry.evaluation = self._with_curves_stored(entry, entry.evaluation)
                records.append(_result_record(number, entry.evaluation))
        return records

    def _with_curves_stored(self, entry: Entry, evaluation: Evaluation) -> Evaluation:
        """They leave the memory, where a long run's would add up."""
        if not evaluation.curves:
            return evaluation
        path = curves_path(self.path.parent, replace(entry, trial=evaluation.trial))
        write_curves(path, evaluation.curves)
        return replace(evaluation, curves=StoredCurves(path))

    def _extend(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            label = entry.id, entry.trial.level
            entry.number, entry.repeat = len(self.entries), self._labels[label]
            self._labels[label] += 1
            self.entries.append(entry)

    def _append(self, record: dict[str, Any], sync: bool) -> None:
        line = _lines([record]).encode()
        with self.path.open("r+b") as file:
            # What follows the last whole line is a write that a kill or a full disk cut short.
            if file.seek(0, os.SEEK_END) > self._whole_bytes:
                file.truncate(self._whole_bytes)
                file.seek(self._whole_bytes)
            file.write(line)
            file.flush()
            if sync:
                os.fsync(file.fileno())
        self._whole_bytes += len(line)

    def _read(self) -> None:
        *lines, _torn = self.path.read_bytes().split(b"\n")
        has_curves = (self.path.parent / _CURVES).is_dir()
        for number, line in enumerate(lines, start=1):
            try:
                self._replay(json.loads(line), has_curves)
            except InputError:
                raise
            except (ValueError, LookupError, TypeError):
                raise InputError(
                    f"{self.path}, line {number} is damaged. Restore the file, or cut it off "
                    "before that line: the cache still has the later results."
                ) from None
            self._whole_bytes += len(line) + 1

    def _replay(self, record: dict[str, Any], has_curves: bool) -> None:
        if "format_version" in record and record["format_version"] > JOURNAL_FORMAT:
            raise InputError(f"{self.path} is from a newer mfbo. Upgrade to open it.")
        if "trials" in record:
            for item in record["trials"]:
                label, retest = item.pop("id"), item.pop("retest")
                self._extend([Entry(label, Trial(**item), retest=retest)])
            self.state = self.state if record.get("state") is None else record["state"]
            self.last_request = record.get("request", self.last_request)
            for result in record.get("results", ()):
                self._replay(result, has_curves)
        elif "format_version" not in record:
            entry = self.entries[record["result"]]
            if "ran" in record:
                entry.trial = Trial(**record["ran"])
            curves = StoredCurves(curves_path(self.path.parent, entry)) if has_curves else {}
            told = Evaluation(entry.trial, record["outputs"], record["seconds"], curves=curves)
            entry.evaluation = told if record["error"] is None else told.failed(record["error"])


def _trials_record(entries: Sequence[Entry]) -> dict[str, Any]:
    return {"trials": [{"id": e.id, "retest": e.retest, **vars(e.trial)} for e in entries]}


def _result_record(number: int, evaluation: Evaluation) -> dict[str, Any]:
    return {
        "result": number,
        "outputs": dict(evaluation.outputs or evaluation.rejected),
        "seconds": evaluation.seconds,
        "error": evaluation.error,
    }


def _lines(records: Iterable[dict[str, Any]]) -> str:
    # ASCII, so that characters and bytes count alike.
    return "".join(json.dumps(record, separators=(",", ":")) + "\n" for record in records)
