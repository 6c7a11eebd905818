"""The errors that reach a user, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches
from unicodedata import normalize


class InputError(ValueError):
    """Bad config or input. The message names the key, file or row, and the remedy."""


class RunError(RuntimeError):
    """A run that cannot go on, for a reason that its message gives in full."""


class EvaluationError(Exception):
    """One evaluation gave no result. The study records the reason and goes on.

    A `repeatable` failure follows from the design itself, so the cache keeps it. Any other is
    tried anew by a later run.
    """

    def __init__(self, reason: str, *, repeatable: bool = False) -> None:
        super().__init__(reason)
        self.repeatable = repeatable


class LicenceUnavailable(EvaluationError):
    """The simulator got no licence. Its design is not blamed or charged, and runs again later."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence with the choice nearest to `word`, or with all choices if none is near."""
    options = sorted(choices)
    by_folded = {option.casefold(): option for option in options}
    nearest = get_close_matches(normalize("NFKC", shortened(word)).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from: {', '.join(options)}." if options else "Remove it."


def shortened(value: object, length: int = 200) -> str:
    """The value as text that fits in a message."""
    text = str(value)
    return text if len(text) <= length else f"{text[:length]}..."


def one_line(error: BaseException) -> str:
    """Another library's error, to stand inside a sentence."""
    return f"{type(error).__name__}: {' '.join(str(error).split()).rstrip('.')}"


def missing_extra(feature: str, extra: str) -> InputError:
    return InputError(
        f"{feature} needs an optional package. Install it with: pip install 'mfbo-cli[{extra}]' "
        f"(in a checkout: pip install '.[{extra}]')"
    )
