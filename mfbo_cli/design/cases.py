"""Load cases: several simulations of one design, whose outputs are named as in `climb.stress`."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

Cases = Mapping[str, Mapping[str, Any]]
"""Each case's settings, in the cases' order."""


@dataclass(frozen=True)
class ByCase:
    """A bare name in a formula: each case's number, array or curve, in the cases' order."""

    values: Mapping[str, Any]


def for_each_case(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, made to act case by case if any of its arguments is a `ByCase`."""

    def apply(*values: Any) -> Any:
        listed = next((value for value in values if isinstance(value, ByCase)), None)
        if listed is None:
            return function(*values)
        return ByCase(
            {
                case: function(*(v.values[case] if isinstance(v, ByCase) else v for v in values))
                for case in listed.values
            }
        )

    return apply


def in_case(case: str | None, name: str) -> str:
    return name if case is None else f"{case}.{name}"


def in_words(case: str | None, reason: str) -> str:
    return reason if case is None else f"in case '{case}', {reason}"


def split_name(name: str, cases: Collection[str]) -> tuple[str | None, str]:
    """The case that a name begins with, if any, and the rest."""
    case, _, rest = name.partition(".")
    return (case, rest) if rest and case in cases else (None, name)


def in_every_case(
    names: Iterable[str], cases: Collection[str], known: Collection[str] = ()
) -> tuple[str, ...]:
    """`names`, with each bare one that is not `known` as it is replaced by that of every case."""
    found: list[str] = []
    for name in names:
        is_bare = cases and name not in known and split_name(name, cases)[0] is None
        found += [in_case(case, name) for case in cases] if is_bare else [name]
    return tuple(dict.fromkeys(found))


def asked_of(case: str | None, names: Iterable[str]) -> tuple[str, ...]:
    """Those of a study's `names` that one case must give, as its simulator calls them."""
    if case is None:
        return tuple(names)
    return tuple(rest for own, rest in (split_name(name, [case]) for name in names) if own)
