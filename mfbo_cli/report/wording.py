"""Numbers, counts and users' names as a reader should see them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping

ABSENT = "–"
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def number(value: float | None, digits: int = 5) -> str:
    if value is None or math.isnan(value):
        return ABSENT
    if 10**digits <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def with_margin(value: float, half_width: float | None) -> str:
    return number(value) + ("" if half_width is None else f" ± {number(half_width, 2)}")


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def seconds(value: float) -> str:
    for unit, size in (("h", 3600.0), ("min", 60.0), ("s", 1.0), ("ms", 1e-3)):
        if value >= size:
            return f"{number(value / size, 3)} {unit}"
    return f"{number(value * 1e6, 3)} µs"


def listed(names: Iterable[str], limit: int = 6) -> str:
    names = list(names)
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def assignments(values: Mapping[str, float], limit: int = 10) -> str:
    return listed((f"{name} = {number(value, 4)}" for name, value in values.items()), limit)


def printable(text: str) -> str:
    """`text` without the characters that XML and UTF-8 cannot hold."""
    return _UNPRINTABLE.sub("\ufffd", text)


def shortened(text: str, length: int) -> str:
    """One line of at most `length` characters."""
    line = " ".join(printable(text).split())
    return line if len(line) <= length else line[: length - 1] + "…"


def slug(text: str) -> str:
    """A name that is safe for a file and for an anchor."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    return re.sub("[^a-z0-9_]+", "-", letters)[:60].strip("-")
