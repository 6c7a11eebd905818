"""An evaluation's curves as one table, with a column for each."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import zip_longest
from pathlib import Path

from mfbo_cli.errors import InputError
from mfbo_cli.tables.write import read_own_table, write_table


class StoredCurves(Mapping[str, Sequence[float]]):
    """Read when first needed, so that a long run opens quickly. Without a file there are none."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __getitem__(self, name: str) -> Sequence[float]:
        return self._curves[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._curves)

    def __len__(self) -> int:
        return len(self._curves)

    @cached_property
    def _curves(self) -> dict[str, list[float]]:
        rows = read_own_table(self._path) if self._path.exists() else []
        names = rows[0] if rows else ()
        try:
            return {name: [float(row[name]) for row in rows if row[name]] for name in names}
        except ValueError:
            raise InputError(f"{self._path} is damaged. Restore or remove it.") from None


def write_curves(path: Path, curves: Mapping[str, Sequence[float]]) -> None:
    rows = (dict(zip(curves, points, strict=True)) for points in zip_longest(*curves.values()))
    path.parent.mkdir(exist_ok=True)
    write_table(path, list(curves), rows)
