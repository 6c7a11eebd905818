"""The config's `table` section: what a user's table cannot say about itself."""

import codecs
import re
from dataclasses import dataclass, field
from typing import Literal

from mfbo_cli.errors import InputError

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMAL_NAMES = {"point": ".", ".": ".", "comma": ",", ",": ","}


@dataclass(frozen=True, kw_only=True)
class TableFormat:
    """How to read a table. All is detected where it is not given."""

    columns: dict[str, str] = field(default_factory=dict)
    """The table's header, or its column's number from 1, for a variable, an output, a level, or one
    of `id`, `level`, `status`, `error`, `seconds` and `seed`. A table without headers needs a
    number for each."""
    sheet: str | int | None = None
    """A sheet's name, or its position from 1."""
    encoding: str | None = None
    """Such as `cp1250` or `shift_jis`. A byte-order mark overrules it."""
    delimiter: str | None = None
    """`comma`, `semicolon`, `tab`, `space`, or any one character."""
    decimal: str | None = None
    """`point` or `comma`."""
    level: str | None = None
    """The level of rows that name none. The default is the target."""
    ignore: tuple[str, ...] = ()
    """Columns that are not to be read, such as a `status` that means something else."""
    statuses: dict[str, Literal["ok", "failed", "pending"]] = field(default_factory=dict)
    """What the table's own status words mean, as in `{good: ok, 3: failed}`."""
    after: str | None = None
    """A regular expression. From each line that it matches, only the first table is read."""
    until: str | None = None
    """A regular expression for the line at which to stop looking."""
    skip: str | int | None = None
    """A regular expression for lines to pass over, or the number of such lines at the top."""
    lines_per_row: int | None = None
    """For records that are wrapped: how many lines make one row."""

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except (LookupError, UnicodeError):
                raise InputError(
                    f"{self.key('encoding')}: '{self.encoding}' is not a text encoding. "
                    "Use a name such as utf-8, utf-16, cp1252 or shift_jis."
                ) from None
        mark = self.delimiter_mark
        if mark is not None and (len(mark) != 1 or mark in '"\r\n'):
            raise InputError(
                f"{self.key('delimiter')} must be comma, semicolon, tab, space or one "
                f"character, not {self.delimiter!r}."
            )
        if self.decimal is not None and self.decimal not in _DECIMAL_NAMES:
            raise InputError(f"{self.key('decimal')} must be point or comma, not {self.decimal!r}.")
        for name in ("after", "until", "skip"):
            check_regex(str(getattr(self, name)), self.key(name))
        for name, least in (("skip", 0), ("lines_per_row", 1)):
            if isinstance(count := getattr(self, name), int) and count < least:
                raise InputError(f"{self.key(name)} must be {least} or more, not {count}.")

    def key(self, name: str) -> str:
        """The full config key of a field, for messages."""
        return f"table.{name}"

    def edit(self, advice: str) -> str:
        """Advice to change the file, which is given only where a person writes it."""
        return advice

    @property
    def delimiter_mark(self) -> str | None:
        return _DELIMITER_NAMES.get(self.delimiter or "", self.delimiter)

    @property
    def decimal_mark(self) -> str | None:
        return _DECIMAL_NAMES.get(self.decimal or "")


def check_regex(pattern: str, key: str) -> None:
    try:
        re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"{key} is not a regular expression: {error}.") from None
