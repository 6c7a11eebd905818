"""Counts and lists of names within a sentence, on the screen and in the report alike."""

from collections.abc import Iterable


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def listed(names: Iterable[str], limit: int = 6) -> str:
    names = list(names)
    if len(names) > limit:
        names[limit:] = [f"{len(names) - limit} more"]
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)
