"""A table of finished solves, so that a study of the solver repeats none."""

import csv
from collections.abc import Callable, Sequence
from pathlib import Path

_COLUMNS = ("version", "material", "wave_number", "design", "resolution", "energy", "peak", "time")


def recorded(path: Path, key: Sequence[object], solve: Callable[[], list[float]]) -> list[float]:
    """The last three columns of the row that begins with `key`. `solve` gives them if it is new."""
    if not path.exists():
        path.write_text(",".join(_COLUMNS) + "\n", encoding="utf-8")
    texts = [f"{part:g}" if isinstance(part, float) else str(part) for part in key]
    with path.open(encoding="utf-8", newline="") as file:
        for row in csv.reader(file):
            if row[: len(texts)] == texts:
                return list(map(float, row[len(texts) :]))
    found = solve()
    with path.open("a", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow([*texts, *(f"{x:.6g}" for x in found)])
    return found
