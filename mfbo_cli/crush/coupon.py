"""A material's modulus and hardening, from the nominal stress-strain curve of a coupon."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mfbo_cli.design.branches import rows_of
from mfbo_cli.design.space import Array
from mfbo_cli.errors import InputError
from mfbo_cli.tables.settings import TableFormat

PROOF_STRAIN = 0.002
_ROWS, _FEWEST = 16, 10
_LARGEST_STRAIN, _SOFTEST = 1.5, 0.15
_UNITS = {"%": 0.01, "Pa": 1e-6, "kPa": 1e-3, "GPa": 1e3, "psi": 6.894757e-3, "ksi": 6.894757}
_UNIT = re.compile(rf"(?<![A-Za-z])({'|'.join(_UNITS)})(?![A-Za-z])")


@dataclass(frozen=True, kw_only=True)
class Coupon(TableFormat):
    """A test of the solid material. Its file is read with the keys of `table`, given here."""

    file: str
    """A table with the columns `strain` and `stress`, both nominal, or with just two columns."""
    loading: Literal["tension", "compression"] | None = None
    """The default is tension, or compression if the strains are negative."""
    factors: dict[str, float] = field(default_factory=dict)
    """What brings `strain` to a plain ratio and `stress` to MPa. Without them, a unit in the
    header or the row below it is followed: %, Pa, kPa, GPa, psi or ksi."""

    def key(self, name: str) -> str:
        return f"material.test.{name}"

    def constants(self, directory: Path) -> tuple[float, list[list[float]]]:
        """Young's modulus, and rows of true plastic strain and true stress."""
        strain, stress = self._curve(directory / Path(self.file).expanduser())
        if len(strain) < 3:
            raise InputError(f"material.test: {self.file} needs three rows of numbers or more.")
        is_negative = abs(strain.min()) > abs(strain.max())
        is_squeezed = self.loading == "compression" if self.loading else is_negative
        sense = -1 if is_squeezed else 1
        strain, stress = (c * np.sign(c[abs(c).argmax()]) for c in (strain, stress))
        kept = rows_of("loading", strain)
        # Past its highest load, a bar in tension necks and its nominal stress means little.
        last = None if sense < 0 else len(strain[kept]) - int(stress[kept][::-1].argmax())
        strain, stress = strain[kept][:last], stress[kept][:last]
        if len(strain) < 3 or strain.max() > (_LARGEST_STRAIN if sense > 0 else 0.99):
            raise self._fault(
                f"has {len(strain)} points up to its highest stress, and strains up to "
                f"{strain.max():.3g}. It needs three or more, as plain ratios"
            )
        strain, stress = sense * np.log1p(sense * strain), stress * (1 + sense * strain)
        modulus, slack = _elastic_line(strain, stress)
        plastic = strain - slack - stress / modulus
        # The curve has yielded once it stays beyond the line of the proof stress.
        elastic = np.flatnonzero(plastic < PROOF_STRAIN)
        first = elastic[-1] if len(elastic) else 0
        if first >= len(strain) - 1 or plastic.max() < 2 * PROOF_STRAIN:
            raise self._fault("never leaves its elastic line, so it gives no yield stress")
        if stress[first] > _SOFTEST * modulus:
            raise self._fault(f"yields at a strain of {stress[first] / modulus:.3g}, as if in %")
        return float(f"{modulus:.6g}"), _hardening(plastic[first:], stress[first:])

    def _curve(self, path: Path) -> tuple[Array, Array]:
        from mfbo_cli.tables.grid import readings
        from mfbo_cli.tables.read import read_numbers, read_table

        names = ("strain", "stress")
        try:
            table = read_table(path, names, self)
            columns = [table.require(name) for name in names]
        except InputError as error:
            try:
                if self.columns:
                    raise
                values, columns = read_numbers(path, 2, self).T, [0, 1]
            except InputError:
                raise error from None
        else:
            values = np.array([[table.finite(row, c) for row in table.rows] for c in columns])
        # The last two rows of text above the numbers are the headers and their units.
        head = (row for row in readings(path, self, names)[0].head if len(row.cells) > max(columns))
        labels = [row for row in head if _is_text(row.cells[c] for c in columns)][-2:]
        for name, column, own in zip(names, columns, values, strict=True):
            units = _UNIT.findall(" ".join(str(row.cells[column]) for row in labels))
            own *= self.factors.get(name, _UNITS[units[0]] if units else 1.0)
        return values[0], values[1]

    def _fault(self, text: str) -> InputError:
        return InputError(
            f"material.test: {self.file} {text}. For strains in percent, write "
            "material.test: {file: ..., factors: {strain: 0.01}}."
        )


def _is_text(cells: Iterable[Any]) -> bool:
    from mfbo_cli.tables.numbers import is_number

    return not any(map(is_number, cells))


def _elastic_line(strain: Array, stress: Array) -> tuple[float, float]:
    """The steepest straight stretch, and its strain at no stress, as from slack grips."""
    reached, lines = np.maximum.accumulate(stress), []
    top = float(reached[strain <= strain[0] + 0.3].max())
    for low in top * np.arange(0.05, 0.5, 0.05):
        first, last = np.searchsorted(reached, [low, low + 0.2 * top])
        rows = slice(first, last) if last - first >= _FEWEST else slice(max(first - 1, 0), last + 1)
        # Strain by stress, as the extensometer is the noisier of the two.
        if np.ptp(stress[rows]) and (line := np.polyfit(stress[rows], strain[rows], 1))[0] > 0:
            lines.append(tuple(line))
    if not lines:
        raise InputError(
            "material.test: the stress never rises with the strain. Check its columns."
        )
    compliance, slack = min(lines)
    return 1 / compliance, slack


def _hardening(plastic: Array, stress: Array) -> list[list[float]]:
    """A few rows, closest where it bends most. The solver takes no softening."""
    places = PROOF_STRAIN + (plastic.max() - PROOF_STRAIN) * np.linspace(0, 1, _ROWS) ** 2
    order = plastic.argsort(kind="stable")
    found = np.interp(places, plastic[order], stress[order])
    for row, (place, reach) in enumerate(zip(places, np.gradient(places) / 2, strict=True)):
        near = abs(plastic - place) <= reach
        if near.sum() >= _FEWEST and np.ptp(plastic[near]):
            found[row] = np.polyfit(plastic[near] - place, stress[near], 1)[1]
    places[0] = 0
    rows = np.c_[places, np.maximum.accumulate(found)]
    return [[float(f"{cell:.6g}") for cell in row] for row in rows]
