"""One variable of a design, and its map to an axis of the unit cube."""

import math
from contextlib import suppress
from dataclasses import asdict, dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.checked import check_fields
from mfbo_cli.design.distributions import Distribution
from mfbo_cli.errors import InputError, suggest

MAX_OPTIONS = 1000
# A value this near to an allowed one, relative to the variable's range, is that one.
_ROUND_OFF = 1e-9

Array = NDArray[np.float64]
Value = bool | int | float | str


@dataclass(frozen=True)
class Variable:
    """A range with both bounds included, ordered `values`, unordered `choices` or a `distribution`.

    Equal shares of its unit axis are equally likely values. Each value of a discrete variable has
    an interval of the axis, and stands at its middle. Where the formula `when` is false, the
    variable is inactive and has its `default`.
    """

    name: str
    low: float = math.nan
    high: float = math.nan
    scale: Literal["linear", "log"] = "linear"
    type: Literal["float", "int"] = "float"
    choices: tuple[Value, ...] = ()
    values: tuple[float, ...] = ()
    step: float | None = None
    distribution: Distribution | None = None
    when: str | None = None
    default: Value | None = None

    def __post_init__(self) -> None:
        check_fields(self, self._key)
        kinds = ("choices", "values", "step", "distribution")
        given = [kind for kind in kinds if getattr(self, kind) not in (None, (), [])]
        if len(given) > 1:
            raise InputError(f"{self._key} has both `{given[0]}` and `{given[1]}`. Keep one.")
        if self.distribution and (self.scale, self.type) != ("linear", "float"):
            raise InputError(f"{self._key}: a distribution takes no `scale` or `type`. Remove it.")
        if given == ["choices"]:
            self._set(choices=self._distinct("choices"), low=0, high=len(self.choices) - 1)
        elif given == ["values"]:
            self._set(values=self._ordered_values())
            self._set(low=self.values[0], high=self.values[-1])
        elif self.distribution:
            low, high = self.distribution.from_unit(np.array([0.0, 1.0])).tolist()
            self._set(low=low, high=high)
        else:
            self._check_range()
        if self.default is not None:
            self._check_default()

    def __str__(self) -> str:
        """The values that it can take, in words."""
        if listed := self.choices or self.values:
            texts = [short_text(option) for option in listed]
            if len(texts) > 12:
                texts[9:] = ["...", f"{texts[-1]} ({len(texts)} in all)"]
            return ", ".join(texts)
        if self.distribution:
            given = [(k, v) for k, v in asdict(self.distribution).items() if v is not None]
            return ", ".join([self.distribution.name, *(f"{k} {v:g}" for k, v in given[1:])])
        text = f"{self.low:g} to {self.high:g}"
        text += f" in steps of {self._step:g}" if self._step else ""
        return f"{text}, log scale" if self.scale == "log" else text

    @property
    def is_discrete(self) -> bool:
        return bool(self.choices or self.values or self._step)

    @property
    def is_whole(self) -> bool:
        """Its values are `int`s."""
        if listed := self.choices or self.values:
            return all(type(option) is int for option in listed)
        return bool(self._step) and self._step % 1 == 0 and self.low % 1 == 0

    @property
    def count(self) -> float:
        """How many values it can take, which is infinite unless it is discrete."""
        if self._step:
            return math.floor((self.high - self.low) / self._step + _ROUND_OFF) + 1
        return len(self.choices or self.values) or math.inf

    @property
    def options(self) -> tuple[Any, ...]:
        """All values of a discrete variable, of which there may be very many: see `count`."""
        if not self._step:
            return self.choices or self.values
        return tuple(map(self.plain, self._stepped(np.arange(self.count)).tolist()))

    @property
    def inactive_value(self) -> Any:
        if self.default is not None:
            return self.default
        if self.distribution:
            return self.distribution.average
        return self.choices[0] if self.choices else self.plain(self.low)

    def from_unit(self, unit: Array, smooth: bool = False) -> NDArray[Any]:
        """Numbers, or objects for a choice. If `smooth`, numbers may lie between allowed ones."""
        if self.distribution:
            return self.distribution.from_unit(unit)
        if self.values and smooth:
            return np.interp(unit * self.count - 0.5, range(len(self.values)), self.values)
        if self.choices or self.values:
            places = np.clip(unit * len(self._listed), 0, len(self._listed) - 1)
            return self._listed[places.astype(int)]
        low, high = self._ends()
        values = low + unit * (high - low)
        if self.scale == "log":
            values = np.exp(values)
        if self._step and not smooth:
            # Halves go to the even integer, and not to the even count of steps.
            start = round(self.low) if self._step == 1 else 0
            steps = np.round((values - (self.low - start)) / self._step) - start
            return self._stepped(np.clip(steps, 0, self.count - 1))
        values = np.where(unit <= 0, self.low, np.where(unit >= 1, self.high, values))
        return np.clip(values, self.low, self.high)

    def to_unit(self, values: Any) -> Array:
        """A number beyond the bounds falls outside 0 to 1. An unknown choice has no place: NaN."""
        if self.choices:
            items = np.asarray(values, dtype=object)
            places = [self._places.get(item, math.nan) for item in items.flat]
            return (np.array(places, dtype=float).reshape(items.shape) + 0.5) / len(self.choices)
        values = np.asarray(values, dtype=float)
        if self.distribution:
            return self.distribution.to_unit(values)
        if self.values:
            known = self._listed
            below = np.clip(np.searchsorted(known, values) - 1, 0, len(known) - 2)
            places = below + (values - known[below]) / (known[below + 1] - known[below])
            return (places + 0.5) / len(known)
        low, high = self._ends()
        with np.errstate(all="ignore"):
            return ((np.log(values) if self.scale == "log" else values) - low) / (high - low)

    def plain(self, value: Any) -> Any:
        """An allowed value as a simulator should see it: an `int` or a choice as it was written."""
        if self.choices or self.values:
            return self.options[self._places[value]] if value in self._places else value
        return round(value) if self.is_whole else float(value)

    def read(self, given: Any) -> Any:
        """A value from a user, with its round-off or its spelling mended. It may not be allowed."""
        if self.choices:
            return matching_choice(given, self.choices)
        if (value := as_number(given)) is None:
            return given
        if self.distribution:
            return value
        nearest = min(max(value, self.low), self.high)
        if self.is_discrete:
            nearest = float(self.from_unit(self.to_unit(np.array([nearest])))[0])
        is_relative = self.values or self.scale == "log"
        size = abs(nearest) if is_relative else min(self.high - self.low, self._step or math.inf)
        return self.plain(nearest) if abs(value - nearest) <= _ROUND_OFF * size else value

    def violation(self, value: Any) -> str | None:
        """Why it cannot take `value`, or None if it can."""
        if self.choices:
            if value in self._places:
                return None
            advice = suggest(value, map(text_of, self.choices)).rstrip(".")
            return f"{self.name} = {text_of(value)} is not one of its choices ({advice})"
        if not isinstance(value, Real):
            return f"{self.name} = {text_of(value)} is not a number"
        said = f"{self.name} = {_exact(value)}"
        if self.values:
            return None if value in self._places else f"{said} is not one of {self}"
        if not self.low <= float(value) <= self.high:
            return f"{said} is outside {_exact(self.low)} to {_exact(self.high)}"
        if self._step and self.from_unit(self.to_unit(np.array([value])))[0] != value:
            if self.step is None:
                return f"{said} is not a whole number"
            return f"{said} is not {_exact(self.low)} plus a multiple of {_exact(self.step)}"
        return None

    @property
    def _key(self) -> str:
        return f"space.variables.{self.name}"

    @property
    def _step(self) -> float:
        return self.step or float(self.type == "int" and not (self.choices or self.values))

    @cached_property
    def _listed(self) -> NDArray[Any]:
        return np.array(self.options, dtype=object if self.choices else float)

    @cached_property
    def _places(self) -> dict[Any, int]:
        return {option: place for place, option in enumerate(self.choices or self.values)}

    @cached_property
    def _decimals(self) -> int:
        exponents = (Decimal(repr(float(x))).as_tuple().exponent for x in (self.low, self._step))
        return -min(0, *map(int, exponents))

    def _stepped(self, steps: NDArray[Any]) -> Array:
        """Rounded to the digits that the user wrote, so that 0.1 + 2 × 0.1 is 0.3."""
        values = self.low + steps.astype(float) * self._step
        if self._decimals <= 22:  # Beyond this NumPy's power of ten is not exact.
            values = np.round(values, self._decimals)
        return np.minimum(values, self.high) + 0.0

    def _ends(self) -> tuple[float, float]:
        low, high = self.low, self.high
        if self._step:
            # Half a step of margin gives the first and the last value a full share of the axis.
            high = low + (self.count - 0.5) * self._step
            low -= min(self._step, low) / 2 if self.scale == "log" else self._step / 2
        return (math.log(low), math.log(high)) if self.scale == "log" else (low, high)

    def _set(self, **values: Any) -> None:
        vars(self).update(values)

    def _distinct(self, kind: str) -> tuple[Any, ...]:
        given = getattr(self, kind)
        options = [item.item() if isinstance(item, np.generic) else item for item in given]
        if isinstance(given, str) or len(options) > MAX_OPTIONS:
            raise InputError(f"{self._key}.{kind} must be a list of at most {MAX_OPTIONS}.")
        for option in options:
            is_finite = isinstance(option, int | float) and abs(option) < 1e308
            if not (is_finite or (isinstance(option, str) and option.strip())):
                raise InputError(
                    f"{self._key}.{kind} cannot hold {option!r}. Give text, numbers or booleans."
                )
        # A table must be able to tell them apart, also when a spreadsheet has saved it.
        if min(len(set(options)), len({text_of(o).strip() for o in options})) < len(options):
            raise InputError(f"{self._key}.{kind} lists one twice. Remove the repeat.")
        return tuple(options)

    def _ordered_values(self) -> tuple[float, ...]:
        values = self._distinct("values")
        if any(isinstance(value, str | bool) for value in values):
            raise InputError(f"{self._key}.values takes numbers. For anything else use `choices`.")
        if len(values) < 2:
            raise InputError(f"{self._key}.values needs two or more. For one, use `fixed`.")
        return tuple(sorted(values))

    def _check_range(self) -> None:
        key = self._key
        if math.isnan(self.low) or math.isnan(self.high):
            raise InputError(f"{key} needs `low` and `high`, `choices` or `values`.")
        if not self.low < self.high:
            raise InputError(
                f"{key}: low ({self.low:g}) must be below high ({self.high:g}). "
                "Swap them, or hold the variable at one value with `fixed`."
            )
        if not math.isfinite(self.high - self.low):
            raise InputError(f"{key}: the bounds must be finite.")
        if self.scale == "log" and self.low <= 0:
            raise InputError(f"{key}: a log scale needs low above 0, not {self.low:g}.")
        if self.type == "int" and (self.low % 1 or self.high % 1 or (self.step or 0) % 1):
            raise InputError(f"{key}: the bounds and step of an integer must be whole numbers.")
        width = self.high - self.low
        if self.step is not None and not 1e-12 * width < self.step <= width * (1 + _ROUND_OFF):
            raise InputError(
                f"{key}.step must be above 0 and at most high - low ({width:g}), not {self.step:g}."
            )

    def _check_default(self) -> None:
        """A number may lie beyond the bounds: no ribs, where there would be two to eight."""
        value = self.read(self.default)
        if self.choices or as_number(value) is None:
            if fault := self.violation(value):
                raise InputError(f"{self._key}.default: {fault}.")
        elif self.is_whole and not value % 1:
            value = int(value)
        self._set(default=value)


def text_of(value: Any) -> str:
    """A value as the user would write it, with all its digits."""
    return str(value).lower() if isinstance(value, bool | np.bool_) else str(value)


def short_text(value: Any) -> str:
    """A value for a person to read."""
    return f"{value:.6g}" if isinstance(value, float) else text_of(value)


def without_round_off(value: float) -> float:
    """A formula's value as on paper: 0.3, and not 0.30000000000000004."""
    return float(f"{value:.14g}")


def as_number(given: Any) -> float | None:
    """The finite number that it is or spells, if any."""
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(given, bool) and math.isfinite(number := float(given)):
            return number
    return None


def _exact(number: Any) -> str:
    return repr(float(number)).removesuffix(".0")


def matching_choice(given: Any, choices: tuple[Value, ...]) -> Any:
    """The one choice that is written the same, else that is equal, else that differs in case."""
    text, number = text_of(given).strip(), as_number(given)
    for matches in (
        [choice for choice in choices if text_of(choice).strip() == text],
        [choice for choice in choices if choice == number],
        [choice for choice in choices if text_of(choice).strip().casefold() == text.casefold()],
    ):
        if len(matches) == 1:
            return matches[0]
    return given
