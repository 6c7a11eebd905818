"""The one place where a user's file becomes text."""

import codecs
import logging
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from mfbo_cli.errors import InputError

log = logging.getLogger(__name__)

MAX_BYTES = 256 * 2**20

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "mac_roman", "cp850"),
    *("cp932", "gb18030", "cp949", "cp950", "latin-1"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_TERMINAL_CODES = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[\x00-\x08\x0b-\x1f\x7f]")


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, without a byte-order mark and with every line ending as a line feed."""
    return decode(read_bytes(path), path, encoding)


def printable(text: str) -> str:
    """`text` without the codes that would colour or steer a terminal."""
    return _TERMINAL_CODES.sub("", text)


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    too_large = InputError(f"{path} is larger than the limit of {limit // 2**20} MB. Split it.")
    try:
        if (size := path.stat().st_size) > limit:
            raise too_large
        with path.open("rb") as file:
            # Room is made for all that is asked for, which is slow on Windows.
            data = file.read(size + 1)
            if len(data) > size:  # A pipe or a device has no size to check beforehand.
                data += file.read(limit - size)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check the path.") from None
    except OSError as error:
        # Windows calls a folder a lack of permission, and Path.is_dir() may raise in turn.
        if os.path.isdir(path):  # noqa: PTH112
            raise InputError(f"{path} is a folder. Name a file.") from None
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > limit:
        raise too_large
    return data


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes around ASCII characters."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:4096]
    zeros = [start[i::4].count(0) > len(start) / 10 for i in range(4)]
    if all(zeros[1:]) and not zeros[0]:
        return "utf-32-le"
    if all(zeros[:3]) and not zeros[3]:
        return "utf-32-be"
    if zeros in ([False, True] * 2, [True, False] * 2):
        return "utf-16-be" if zeros[0] else "utf-16-le"
    return None


def decode(
    data: bytes,
    path: Path,
    encoding: str | None = None,
    expected: Iterable[str] = (),
    remedy: str = "save it as UTF-8",
) -> str:
    """Text from bytes. Of the legacy code pages, the one that spells most `expected` words wins."""
    marked = marked_encoding(data)
    known = marked or encoding
    guess = None
    try:
        text = data.decode(known or "utf-8")
    except UnicodeError as error:
        if known:
            raise InputError(f"{path} is not valid {known} text ({error}): {remedy}.") from None
        guess, text = _decode_legacy(data, expected)
    text = text.lstrip("\ufeff").rstrip("\x1a")  # Ctrl-Z ends files from DOS programs.
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path} is not a text file: line {line} holds the control character "
            f"{ord(control[0]):#04x}. Save it as plain text in UTF-8."
        )
    if guess:
        log.warning(
            "%s is not valid UTF-8, and was read as %s. If names look wrong, %s.",
            path,
            guess,
            remedy,
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")


def decode_log(data: bytes, encoding: str | None, expected: Sequence[str] = ()) -> str:
    """Text from what a program wrote, which may hold any bytes and is never refused."""
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding or all(word.isascii() for word in expected):
            text = data.decode(encoding or "cp1252", errors="replace")
        else:
            text = _decode_legacy(data, expected)[1]
    return printable(text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))


def _decode_legacy(data: bytes, expected: Iterable[str]) -> tuple[str, str]:
    words = [_fold(word) for word in expected if not word.isascii()]

    def words_spelt(page: str) -> int:
        start = _fold(data[:65536].decode(page, errors="replace"))
        return sum(word in start for word in words)

    mended = data.decode(errors="replace")
    damage = mended.count("\ufffd")
    intact = len(mended) - len(mended.encode("ascii", errors="ignore")) - damage
    if intact >= damage and words_spelt("utf-8") == max(map(words_spelt, ("utf-8", *_CODE_PAGES))):
        return f"UTF-8 with {damage} unreadable character(s)", mended
    for page in sorted(_CODE_PAGES, key=words_spelt, reverse=True):
        try:
            return page, data.decode(page)
        except UnicodeDecodeError:
            continue
    raise AssertionError("Latin-1 decodes any bytes")


def _fold(text: str) -> str:
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", text).casefold())
