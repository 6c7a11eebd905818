"""Writing our own tables, and reading them back exactly."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path

from mfbo_cli.errors import InputError
from mfbo_cli.files import latest, replacing

MAX_CELL_CHARACTERS = 10_000_000
csv.field_size_limit(max(csv.field_size_limit(), MAX_CELL_CHARACTERS))

# Leading apostrophes are part of the pattern, so that removing one is always the exact inverse.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")
_SIGNED_NUMBER = re.compile(r"[+-](?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?")
_NEEDS_QUOTES = re.compile('[",;\t\r\n\ufeff]')


def make_inert(text: str) -> str:
    """`text` behind an apostrophe, if a spreadsheet would take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def undo_inert(text: str) -> str:
    return text[1:] if text[:1] == "'" and _FORMULA.match(text) else text


def write_table(
    path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, object]], may_wait: bool = True
) -> None:
    """Replace `path` with a UTF-8 CSV file, whole or not at all. Absent keys are empty cells.

    If it `may_wait`, it is written beside a file that another program holds open.
    """
    with replacing(path, errors="backslashreplace", may_wait=may_wait) as file:
        file.write(_line(columns))
        file.writelines(_line(map(row.get, columns)) for row in rows)


def read_own_table(path: Path) -> list[dict[str, str]]:
    """The rows of a file that `write_table` wrote."""
    remedy = "It is not as mfbo wrote it: restore it, or give it as `designs=` or `data=`."
    try:
        with latest(path).open(encoding="utf-8-sig", newline="") as file:
            records = csv.reader(file, strict=True)
            columns = [undo_inert(name) for name in next(records, [])]
            rows = []
            for number, cells in enumerate(records, start=2):
                if len(cells) == len(columns):
                    rows.append(dict(zip(columns, map(undo_inert, cells), strict=True)))
                elif cells:
                    raise InputError(
                        f"{path}, row {number} has {len(cells)} cells under "
                        f"{len(columns)} headers. {remedy}"
                    )
            return rows
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{path} is not UTF-8 CSV ({error}). {remedy}") from None


def _line(values: Iterable[object]) -> str:
    # A lone empty cell is quoted, or it would be a blank line.
    return (",".join(map(_cell, values)) or '""') + "\n"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return float.__repr__(value)
    if value is None:
        return ""
    if not isinstance(value, str | bool):
        if isinstance(value, Integral):
            return str(int(value))
        if isinstance(value, Real):
            return repr(float(value))
    text = make_inert(str(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
