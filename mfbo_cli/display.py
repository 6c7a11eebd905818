"""The screen: Rich on a terminal, plain lines elsewhere. All that is shown is logged too."""

import logging
import re
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from datetime import timedelta
from typing import TextIO, TypeVar

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Table
from rich.text import Text

from mfbo_cli.system import reader_may_leave

T = TypeVar("T")
log = logging.getLogger("mfbo_cli.screen")

_PLAIN_PROGRESS_SECONDS = 10.0
_PLAIN_REPEAT_SECONDS = 600.0
_READERS = ("mfbo_cli.tables", "mfbo_cli.problems", "mfbo_cli.files")
# A simulator's message must not be able to move the cursor or retitle the window.
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")

_label: ContextVar[str] = ContextVar("label", default="")
_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)
_bar_console: ContextVar[Console | None] = ContextVar("bar_console", default=None)


def labelled(label: str) -> AbstractContextManager[None]:
    """Start every line with `label`, and draw no bar: other jobs are writing to this screen too."""
    return _setting(_label, label)


def quiet() -> AbstractContextManager[None]:
    """Show nothing but what goes to standard error. The log still gets everything."""
    return _setting(_is_quiet, True)


@contextmanager
def _setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def say(message: str, style: str = "") -> None:
    log.info(message)
    _print(_text(message, style))


def warn(message: str) -> None:
    say(f"Note: {message}", "yellow")


class _InputWarnings(logging.Handler):
    """Says each warning once, although a file is read both to check it and to use it."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            _print(_text(f"Note: {message}", "yellow"), stderr=True)


def show_input_warnings() -> None:
    """Put on screen what the readers of the user's files had to assume."""
    handler = _InputWarnings()
    for package in _READERS:
        logging.getLogger(package).handlers = [handler]


@contextmanager
def input_warnings() -> Iterator[None]:
    """`show_input_warnings`, until the block ends."""
    before = {package: logging.getLogger(package).handlers for package in _READERS}
    show_input_warnings()
    try:
        yield
    finally:
        for package, handlers in before.items():
            logging.getLogger(package).handlers = handlers


def complain(message: str) -> None:
    log.error(message)
    _print(_text(f"Error: {message}", "red"), stderr=True)


def show_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    cells = [[_cell(value) for value in row] for row in (headers, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    log.info("\n".join(["", *lines]))
    # Rich would fold a table that is too wide, and a folded path cannot be copied.
    if not _has_terminal(sys.stdout) or sum(widths) + 3 * len(widths) >= Console().width:
        _print(_text("\n".join(lines)))
        return
    table = Table(box=box.SIMPLE_HEAD)
    for header in cells[0]:
        table.add_column(_text(header))
    for row in cells[1:]:
        table.add_row(*map(_text, row))
    Console().print(table)


def clear_screen() -> bool:
    """False where there is no terminal to clear."""
    if has_terminal := _has_terminal(sys.stdout):
        Console().clear()
    return has_terminal


def duration(seconds: float) -> str:
    return f"{seconds:.2g} s" if seconds < 59.5 else str(timedelta(seconds=round(seconds)))


@contextmanager
def progress(total: float, start: float) -> Iterator[Callable[..., None]]:
    """Yields a function that takes the cost spent, from `start` on, a remark and any new total."""
    last_line, last_said = time.monotonic(), ""
    # The pace is taken from the first result on, as what comes before is start-up and compiling.
    first: tuple[float, float] | None = None
    bar = Progress(BarColumn(20), TextColumn("{task.description}", markup=False), transient=True)
    task = bar.add_task(f"cost {start:.6g} of {total:.6g}", total=total)
    bar.update(task, completed=start)

    def update(spent: float, remark: str, total: float = total) -> None:
        nonlocal last_line, last_said, first
        now = time.monotonic()
        began, before = first or (now, spent)
        first = (began, before) if spent > start else None
        line = f"cost {spent:.6g} of {total:.6g}, {remark}"
        pause = _PLAIN_REPEAT_SECONDS if line == last_said else _PLAIN_PROGRESS_SECONDS
        if now - last_line < (0.05 if bar.live.is_started else pause):
            return
        last_line, last_said = now, line
        if before < spent < total:
            line += f", about {duration((now - began) * (total - spent) / (spent - before))} left"
        if bar.live.is_started:
            bar.update(task, total=total, completed=spent, description=_text(line).plain)
        else:
            say(line)

    if _has_terminal(sys.stdout):
        with _setting(_bar_console, bar.console), bar:
            yield update
    else:
        yield update


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return "" if value is None else str(value)


def _text(message: str, style: str = "") -> Text:
    return Text(_CONTROL_CHARACTERS.sub("?", message), style)


def _has_terminal(stream: TextIO) -> bool:
    return stream.isatty() and not _label.get() and not _is_quiet.get()


def _print(text: Text, stderr: bool = False) -> None:
    if _is_quiet.get() and not stderr:
        return
    stream = sys.stderr if stderr else sys.stdout
    with reader_may_leave(stream):  # The run then goes on, with its log.
        if _has_terminal(stream):
            # Only the bar's own console clears the bar's line before it prints.
            (_bar_console.get() or Console(stderr=stderr)).print(text, soft_wrap=True)
        else:
            # One write, so that the lines of one message stay together.
            stream.write(textwrap.indent(text.plain, _label.get()) + "\n")
