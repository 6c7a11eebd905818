"""Switches that only say which ingredients a mixture has."""

from mfbo_cli.design.formula import Formula
from mfbo_cli.design.space import Canonical, Design, Space


def mixture_switches(space: Space) -> dict[str, list[str]]:
    """For each such switch, the shares that it turns on. At 0 a share is absent, switch or not.

    A share starts at 0, is 0 while it is off, and has a constraint in common with another one.
    """
    switches = {v.name for v in space.variables if set(v.choices) == {False, True}}
    shares = {
        v.name: v.when.strip()
        for v in space.variables
        if v.when and v.when.strip() in switches and not v.choices
        if v.low == v.inactive_value == 0
    }
    together = [shares.keys() & Formula(text).all_names for text in space.constraints if shares]
    mixed = {name for names in together if len(names) > 1 for name in names}
    found: dict[str, list[str]] = {}
    for name in sorted(mixed):
        found.setdefault(shares[name], []).append(name)
    # One that governs anything else means more than its shares do.
    others = [v.when for v in space.described.values() if v.when and v.name not in mixed]
    read = {
        name for text in (*others, *space.formulas.values()) for name in Formula(text).all_names
    }
    return {switch: names for switch, names in found.items() if switch not in read}


def as_recipes(space: Space, then: Canonical | None) -> Canonical | None:
    """A canonical form with every such switch on, so that designs differ by their shares alone."""
    if not (switches := mixture_switches(space)):
        return then

    def recipe(design: Design) -> Design:
        design = design | dict.fromkeys(switches, True)
        return then(design) if then else design

    return recipe
