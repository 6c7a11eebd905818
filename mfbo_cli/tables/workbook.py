"""The sheets of an .xlsx file."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from mfbo_cli.errors import InputError, suggest
from mfbo_cli.tables.settings import TableFormat

MAX_UNPACKED_BYTES = 256 * 2**20

Cell = str | float
"""Text, or a number that a workbook stored as one. An empty cell is empty text."""

_FORMULA = re.compile(rb"</(?:\w+:)?f>")
# Libraries such as XlsxWriter save each formula as 0, and ask the spreadsheet to calculate it.
_UNCALCULATED = re.compile(rb"fullCalcOnLoad=.(?:1|true)")


def sheets(
    data: bytes, path: Path, fmt: TableFormat
) -> dict[str, Callable[[], Iterator[list[Cell]]]]:
    """A reader for the sheet that `fmt` names, or for each visible one."""
    import openpyxl

    with _guarded(path):
        has_formulas, uncalculated = _inspect(data, path)
        load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
        values = load(io.BytesIO(data), data_only=True)
        formulas = load(io.BytesIO(data)) if has_formulas else None
    names = [sheet.title for sheet in values.worksheets]
    if fmt.sheet is None:
        chosen = [name for name in names if values[name].sheet_state == "visible"]
    else:
        chosen = [name for name in names if name.casefold() == str(fmt.sheet).casefold()]
        if not chosen and isinstance(fmt.sheet, int) and fmt.sheet > 0:
            chosen = names[fmt.sheet - 1 : fmt.sheet]
    if not chosen:
        raise InputError(
            f"{fmt.key('sheet')}: {path} has no sheet '{fmt.sheet}'. {suggest(fmt.sheet, names)}"
        )
    unsaved = (None, 0) if uncalculated else (None,)
    return {name: partial(_rows, path, values, formulas, name, unsaved) for name in chosen}


def _inspect(data: bytes, path: Path) -> tuple[bool, bool]:
    """Refuse what is no workbook or is too large. Has it formulas, and are they uncalculated?"""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MB. "
                "Save the sheet that is needed as CSV."
            )
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(f"{path} is not an .xlsx workbook. Save it as .xlsx or CSV.")
        has_formulas = uncalculated = False
        for member in archive.infolist():
            # Reading by size stops at the declared length, whatever the packed data would give.
            with archive.open(member) as part:
                content = part.read(member.file_size)
            has_formulas |= bool(_FORMULA.search(content))
            uncalculated |= bool(_UNCALCULATED.search(content))
        return has_formulas, uncalculated


def _rows(
    path: Path, values: Any, formulas: Any, name: str, unsaved: tuple[object, ...]
) -> Iterator[list[Cell]]:
    rows = _raw_rows(path, values[name])
    if formulas is None:
        return ([_cell(value) for value in row] for row in rows)
    # A formula with no saved value is shown as its text, so that it is neither empty nor 0.
    return (
        [_cell(_text(f) if v in unsaved else v) for v, f in zip(row, formula_row, strict=True)]
        for row, formula_row in zip(rows, _raw_rows(path, formulas[name]), strict=True)
    )


def _raw_rows(path: Path, sheet: Any) -> Iterator[tuple[object, ...]]:
    sheet.reset_dimensions()  # Some programs declare a size that cuts the sheet short.
    rows = sheet.iter_rows(values_only=True)
    while True:
        with _guarded(path):
            batch = list(islice(rows, 256))
        if not batch:
            return
        yield from batch


def _text(formula: object) -> object:
    return getattr(formula, "text", formula)  # An array formula is an object.


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)


@contextmanager
def _guarded(path: Path) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # openpyxl has no one type of error for a damaged file.
            raise InputError(
                f"{path} is damaged or is not an .xlsx workbook ({error}). "
                "Save it again as .xlsx or CSV."
            ) from None
