"""The parts of a description that need no fit."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mfbo_cli.design.columns import variable_column
from mfbo_cli.design.formula import Formula, in_order
from mfbo_cli.design.space import Design, Space
from mfbo_cli.design.variables import Variable
from mfbo_cli.portable.programs import Compiler
from mfbo_cli.portable.runtime import Json

_KNOTS = 257


def describe_space(space: Space, start: Design, evaluated: Sequence[Design] = ()) -> Json:
    """`start` has a value for each variable that is not fixed and has no formula."""
    compiler = Compiler([*space.names, *space.fixed])
    conditions = {name: Formula(v.when) for name, v in space.described.items() if v.when}
    formulas = {name: Formula(text) for name, text in space.formulas.items()}
    known, active = compiler.known, {}
    for name in in_order({name: [each] for name, each in (conditions | formulas).items()}):
        if name in formulas:
            known[name] = compiler.formula(formulas[name])
        else:
            active[name] = compiler.formula(conditions[name])
            rest = compiler.step("constant", space.described[name].inactive_value)
            known[name] = compiler.step("choose", None, active[name], known[name], rest)
    rules = {text: compiler.formula(Formula(text)) for text in space.constraints}
    return {
        "variables": [_variable(v, [each[v.name] for each in evaluated]) for v in space.variables],
        "start": [*({name: start[name] for name in space.names} | dict(space.fixed)).items()],
        "fixed": list(space.fixed),
        "columns": [[name, variable_column(name)] for name in space.all_names],
        "values": compiler.program({name: known[name] for name in space.all_names}),
        "active": compiler.program(active),
        "constraints": compiler.program(rules),
    }


def _variable(variable: Variable, evaluated: Sequence[Any]) -> Json:
    """A number's place on its axis is linear between `knots`, or its logarithm's is."""
    if variable.choices:
        return {"name": variable.name, "choices": list(variable.choices)}
    knots = np.array(variable.values or [variable.low, variable.high], dtype=float)
    if variable.distribution:
        tail = np.geomspace(1e-7, 0.1, _KNOTS // 2)
        shares = np.concatenate([np.linspace(0, 1, _KNOTS), tail, 1 - tail])
        # The evaluated values too, so that those designs are met exactly.
        knots = np.unique([*variable.from_unit(shares), *evaluated])
    return {
        "name": variable.name,
        "low": variable.low,
        "high": variable.high,
        "log": variable.scale == "log" and not variable.values,
        "knots": knots.tolist(),
        "places": variable.to_unit(knots).tolist(),
    }


def share(shared: Json, item: Any) -> str:
    """The key under which `shared` now has the item. Equal ones are kept once."""
    text = json.dumps(item, default=id)
    shared[key := "#" + hashlib.sha256(text.encode()).hexdigest()[:16]] = item
    return key


def needed_by(models: Iterable[Json], shared: Mapping[str, Any]) -> Json:
    """The items of `shared` that these models refer to."""

    def keys(item: Any) -> Iterator[str]:
        if isinstance(item, str) and item in shared:
            yield item
            yield from keys(shared[item])
        elif isinstance(item, dict | list) and item:
            parts = list(item.values()) if isinstance(item, dict) else item
            # A list of numbers may be long, and holds no key.
            for part in () if isinstance(item, list) and type(item[0]) is float else parts:
                yield from keys(part)

    return {key: shared[key] for key in keys(list(models))}


def rounded(values: Any, digits: int) -> list[Any]:
    """Nested lists with so many significant digits, which is less to store."""
    array = np.asarray(values, dtype=float)
    return np.reshape([float(f"{x:.{digits}g}") for x in array.flat], array.shape).tolist()
