"""`key=value` arguments, in Hydra's grammar except that paths and table text stay as typed."""

import itertools
import math
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob
from hydra.errors import HydraException

from mfbo_cli.config.groups import group_options, is_group
from mfbo_cli.config.interpolation import as_literal, interpolations
from mfbo_cli.errors import InputError, shortened, suggest
from mfbo_cli.plugins import OBJECT, TARGET, names_plugin
from mfbo_cli.yaml_text import MAX_DEPTH, load_yaml

MAX_JOBS = 10_000
# Each can repeat the one before, so the result may grow exponentially with their number.
MAX_INTERPOLATIONS = 24
# Hydra's parser takes seconds for more. A longer value is read as YAML, and cannot be swept.
_MAX_PARSED_CHARACTERS = 20_000
PATH_KEYS = ("designs", "data", "input", "resume", "cache", "study_dir", "fitted")
FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir")
_PATH_KEY = re.compile(
    "|".join([*PATH_KEYS, r"hydra\.(run|sweep)\.dir", r"problem\.(path|function)"])
    + r"|material\.hardening"
)
_TEXT_KEY = re.compile(r"table\.(delimiter|decimal|sheet|columns\..+)|dask\.address")
_FORMULA_KEY = re.compile(
    r"derived\.[^.]+|space\.variables\.[^.]+\.(when|formula|unit)"
    r"|(space\.constraints|problem\.fail_if)(\.\d+)?"
)
_QUOTED = r"""'[^']*'|"(?:[^"\\]|\\.)*\""""
_KEY_WITHOUT_SPACE = re.compile(rf"""{_QUOTED}|(?P<key>[{{,][^:,{{}}\[\]'"]+:)(?=\S)""")
_FREE_FORM_PARENT = re.compile(r"space\.variables|fidelity\.levels(\.[^.]+)?")


@dataclass(frozen=True)
class Override:
    """`prefix` is Hydra's: `+` or `++` adds a key, and `~` removes one."""

    key: str
    value: Any
    text: str
    prefix: str = ""

    def __str__(self) -> str:
        return f"{self.prefix}{self.key}" + (f"={self.text}" if self.prefix != "~" else "")

    @property
    def is_for_hydra(self) -> bool:
        return self.key.startswith(("hydra.", "hydra/"))

    def apply(self, config: dict[str, Any]) -> None:
        """Set or remove the key in plain config data."""
        *parents, last = self.key.split(".")
        node: Any = config
        for depth, name in enumerate(parents):
            step = self._step(node, name, ".".join(parents[:depth]), adds_section=False)
            if isinstance(node, dict) and node.get(step) is None:
                node[step] = {}
            node = node[step]
        step = self._step(node, last, ".".join(parents), adds_section=isinstance(self.value, dict))
        if self.prefix != "~":
            if last == TARGET and node.get(TARGET) != self.value:
                node.clear()
            present = node.get(step) if isinstance(node, dict) else node[step]
            # A design is one value: what it leaves out comes from the baseline.
            node[step] = self.value if self.key == "design" else merged(present, self.value)
        elif isinstance(node, list) or step in node:
            del node[step]
        else:
            raise InputError(f"Cannot remove '{self.key}': it is not set. {suggest(last, node)}")

    def _step(self, node: Any, name: str, parent: str, adds_section: bool) -> Any:
        """The key or list index that `name` stands for in `node`."""
        if isinstance(node, list) and name.isdecimal() and len(name) < 10 and int(name) < len(node):
            return int(name)
        if not isinstance(node, dict):
            raise InputError(f"Cannot set '{self.key}': {parent} has no part '{name}'.")
        # The schema takes any name here, so a misspelt one would pass as a new variable or level.
        is_new = name not in node and not self.prefix and not adds_section
        if is_new and node and _FREE_FORM_PARENT.fullmatch(parent):
            raise InputError(
                f"Unknown key '{parent}.{name}'. {suggest(name, node)} "
                f"To add it, write +{self.key}=..."
            )
        return name


def merged(base: Any, overlay: Any) -> Any:
    """Mappings merge key by key. Anything else replaces what was there, as another class does."""
    if not isinstance(overlay, dict):
        return overlay
    base = base if isinstance(base, dict) else {}
    if names_plugin(overlay) and any(base.get(k) != overlay.get(k) for k in (TARGET, OBJECT)):
        base = {}
    return base | {key: merged(base.get(key), value) for key, value in overlay.items()}


def expand(arguments: Sequence[str], multirun: bool) -> list[list[Override]]:
    """The overrides of each job."""
    choices = [_choices(argument, multirun) for argument in arguments]
    _check_job_count(math.prod(map(len, choices)))
    counts = (
        max(len(list(interpolations(o.value))) for o in options)
        for options in choices
        if options[0].key not in FOLDER_KEYS
    )
    if sum(counts) > MAX_INTERPOLATIONS:
        raise InputError(
            f"The overrides hold more than the limit of {MAX_INTERPOLATIONS} ${{...}}. "
            "Write their values out."
        )
    return [list(job) for job in itertools.product(*choices)]


def _check_job_count(count: int) -> None:
    if count > MAX_JOBS:
        raise InputError(f"The sweep has more than the limit of {MAX_JOBS:,} jobs.")


def _choices(argument: str, multirun: bool) -> list[Override]:
    name, _, text = argument.partition("=")
    key = name.lstrip("+~")
    prefix = name[: len(name) - len(key)]
    if key.count(".") > MAX_DEPTH:
        raise InputError(f"{key[:40]}... is nested deeper than the limit of {MAX_DEPTH} levels.")
    if prefix == "~":
        return [Override(key, None, "", prefix)]
    texts = _verbatim_texts(key, text, multirun)
    if texts is not None:
        interpolates = key.startswith("hydra.")
        return [Override(key, t if interpolates else as_literal(t), t, prefix) for t in texts]
    try:
        parsed = _parsed(key, text)
    except HydraException as error:
        if text.startswith(("[", "{")):
            with suppress(InputError):
                return [Override(key, as_literal(_as_yaml(key, text)), text, prefix)]
        if text.startswith(("[", "{", "'", '"', "range(", "choice(", "glob(")):
            reason = str(error).splitlines()[0]
            raise InputError(
                f"Cannot read '{shortened(argument)}': {reason}. Check its quotes."
            ) from None
        return [Override(key, as_literal(text), text, prefix)]
    if not parsed.is_sweep_override():
        return [Override(key, parsed.value(), text, prefix)]
    if not multirun:
        raise InputError(
            f"'{argument}' gives several values. Add -m to sweep over them, "
            f"or write {key}=[{text}] for a list."
        )
    if not parsed.is_discrete_sweep():
        raise InputError(f"Cannot sweep over '{argument}'. List the values, or use range(a,b).")
    if isinstance(sweep := parsed.value(), Glob):
        texts = sweep.filter(group_options(key) if is_group(key) else [])
    else:
        texts = list(itertools.islice(parsed.sweep_string_iterator(), MAX_JOBS + 1))
    _check_job_count(len(texts))
    if not texts:
        raise InputError(f"'{argument}' gives no values to sweep over.")
    return [choice for one in texts for choice in _choices(f"{name}={one}", multirun=False)]


def _parsed(key: str, text: str) -> Any:
    """Hydra's reading of the value. What would keep its parser busy for long is refused first."""
    brackets = re.findall(r"[][(){}]", re.sub(_QUOTED, "", text))
    if max(itertools.accumulate(1 if b in "[({" else -1 for b in brackets), default=0) > MAX_DEPTH:
        raise InputError(f"{key} is nested deeper than the limit of {MAX_DEPTH} levels.")
    if len(text) > _MAX_PARSED_CHARACTERS:
        raise HydraException("it is too long")
    # `shuffle` lists a range before its length can be asked.
    for inner in re.findall(r"(?<=[(=])\s*(range\([^()]*\))", text):
        _choices(f"{key}={inner}", multirun=True)
    return OverridesParser.create().parse_override(f"value={text}")


def _as_yaml(key: str, text: str) -> Any:
    """A list or mapping with text that Hydra's grammar lacks, such as `{σ:2}` or `[a <= b]`."""
    spaced = _KEY_WITHOUT_SPACE.sub(lambda match: match[0] + " " * bool(match["key"]), text)
    return load_yaml(spaced, key, place=key.split("."))


def _verbatim_texts(key: str, text: str, multirun: bool) -> list[str] | None:
    """The values, if they are paths or names that Hydra's grammar would reject or alter."""
    if text in ("null", "true", "false"):
        return None
    if _FORMULA_KEY.fullmatch(key) and not multirun:
        return None if text.startswith(("[", "{")) or re.fullmatch(_QUOTED, text) else [text]
    if text.startswith(("'", '"')):
        return None
    if _TEXT_KEY.fullmatch(key):
        return [text]
    if not _PATH_KEY.fullmatch(key):
        return None
    if not text:
        raise InputError(f"{key} is empty. Give a path.")
    if key.startswith("hydra.") or os.path.exists(text):  # noqa: PTH110
        return [text]
    if text.startswith("[") and text.endswith("]"):
        return None
    return text.split(",") if multirun else [text]
