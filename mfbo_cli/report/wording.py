"""Numbers and users' names as a reader should see them."""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

from mfbo_cli.design.variables import text_of

ABSENT = "–"
_UNENCODABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def number(value: float | None, digits: int = 5) -> str:
    if value is None or math.isnan(value):
        return ABSENT
    rounded = f"{value + 0.0:.{digits}g}"
    return f"{float(rounded):.0f}" if 10**digits <= abs(float(rounded)) < 1e7 else rounded


def value_text(value: Any, digits: int = 5) -> str:
    """A variable's value, which may be text, or None where it is inactive."""
    if isinstance(value, str | bool):
        return shortened(text_of(value), 80)
    return str(value) if isinstance(value, int) else number(value, digits)


def ratio(value: float | None) -> str:
    """A correlation or an R²."""
    return ABSENT if value is None else f"{value:.3f}" if value > -100 else f"{value:.3g}"


def with_margin(value: float, half_width: float | None) -> str:
    if half_width is None:
        return number(value)
    is_round_off = half_width < 1e-12 * abs(value)
    return f"{number(value)} ± {number(0 if is_round_off else half_width, 2)}"


def time_unit(seconds: float) -> tuple[str, float]:
    """The unit that suits a time, and its length in seconds."""
    units = (("h", 3600.0), ("min", 60.0), ("s", 1.0), ("ms", 1e-3))
    return next((unit for unit in units if seconds >= unit[1]), ("µs", 1e-6))


def duration(seconds: float) -> str:
    name, length = time_unit(seconds)
    return f"{number(seconds / length, 3)} {name}"


def assignments(values: Mapping[str, Any], limit: int = 10) -> str:
    parts = [
        f"{name} = {value_text(value, 4)}" for name, value in values.items() if value is not None
    ]
    return ", ".join(parts[:limit]) + (", …" if len(parts) > limit else "")


def encodable(text: str) -> str:
    """`text` without the characters that XML and UTF-8 cannot hold."""
    return _UNENCODABLE.sub("\ufffd", text)


def shortened(text: str, length: int) -> str:
    """One line of at most `length` characters. The end stays, as names often differ only there."""
    line = " ".join(encodable(text).split())
    tail = length // 3
    return line if len(line) <= length else f"{line[: length - tail - 1]}…{line[-tail:]}"


def slug(text: str) -> str:
    """A name that is safe for a file and for an anchor."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    return re.sub("[^a-z0-9_]+", "-", letters)[:60].strip("-")
