"""YAML read the way people mean it: `1e-3` is a number, `010` is ten, and keys are text."""

import re
from collections.abc import Sequence
from typing import Any

import yaml

from mfbo_cli.errors import InputError, shortened

MAX_CHARACTERS = 1_000_000
MAX_VALUES = 100_000
INTERPOLATION = re.compile(r"(?<!\\)(\\*)\$\{")
"""Where one of OmegaConf's opens. An odd number of backslashes makes it text."""
MAX_DEPTH = 32

_NUMBER_PATTERNS = {
    "tag:yaml.org,2002:int": r"[-+]?[0-9]+",
    "tag:yaml.org,2002:float": (
        r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[-+]?\.(?:inf|Inf)|\.(?:nan|NaN)"
    ),
}
# Text copied from a web page has no-break spaces where YAML needs plain ones.
_PASTED_SPACES = re.compile(r"(?:^|(?<=[:,-]))[ \xa0]+", re.MULTILINE)
_REPLACED_TAGS = {*_NUMBER_PATTERNS, "tag:yaml.org,2002:timestamp", "tag:yaml.org,2002:value"}
_PLAIN_TAGS = {
    f"tag:yaml.org,2002:{name}" for name in ("null", "bool", "int", "float", "str", "seq", "map")
}
# Where a variable's own values stand, `no` is a word and `0805` the name of a part.
_VALUE_PLACE = re.compile(
    r"(export\.)?design(\..*)?|space\.(baseline(\..*)?|variables\..*\.(choices|default|fixed))"
)
_NAME_NOT_VALUE = re.compile(r"yes|no|on|off|0\d+", re.IGNORECASE)


class _Loader(yaml.SafeLoader):
    """Stops at the limits while it reads, as reading all of an oversized text takes long."""

    def __init__(self, text: str, source: object, place: Sequence[str]) -> None:
        super().__init__(text)
        self._source, self._place, self._depth, self._values = source, list(place), 0, 0

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node | None:
        is_key = isinstance(parent, yaml.MappingNode) and index is None
        keys = [index.value[:200]] if isinstance(index, yaml.ScalarNode) else []
        self._place += keys
        self._depth, self._values = self._depth + 1, self._values + (not is_key)
        _check_limits(self._source, self._values, self._depth)
        node = super().compose_node(parent, index)
        if isinstance(node, yaml.ScalarNode) and self._is_name(node.value):
            node = yaml.ScalarNode("tag:yaml.org,2002:str", node.value, node.start_mark)
        self._depth -= 1
        del self._place[len(self._place) - len(keys) :]
        return node

    def _is_name(self, text: str) -> bool:
        if text.isdigit() and self._place[-1:] == ["fixed"]:
            return False
        return bool(
            _NAME_NOT_VALUE.fullmatch(text) and _VALUE_PLACE.fullmatch(".".join(self._place))
        )

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise yaml.MarkedYAMLError(
                    problem="a {placeholder} needs quotes around it", problem_mark=key.start_mark
                )
            if key.value in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"'{shortened(key.value)}' is given twice", problem_mark=key.start_mark
                )
            seen.add(key.value)
        self.flatten_mapping(node)
        return {key.value: self.construct_object(value, deep=True) for key, value in node.value}


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


for _dialect in (_Loader, _Dumper):
    _dialect.yaml_implicit_resolvers = {
        first: [(tag, pattern) for tag, pattern in resolvers if tag not in _REPLACED_TAGS]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }
    for _tag, _pattern in _NUMBER_PATTERNS.items():
        _dialect.add_implicit_resolver(_tag, re.compile(f"(?:{_pattern})$"), list("-+.0123456789"))
_Loader.yaml_constructors = {
    tag: build for tag, build in _Loader.yaml_constructors.items() if tag in {*_PLAIN_TAGS, None}
}
_Loader.add_constructor("tag:yaml.org,2002:int", lambda loader, node: int(node.value))
_Dumper.add_representer(tuple, _Dumper.represent_list)


def load_yaml(text: str, source: object, place: Sequence[str] = ()) -> Any:
    """Parse `text`. `source` names it in errors, and `place` is its keys within a config."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{source} is longer than the limit of {MAX_CHARACTERS:,} characters.")
    text = _PASTED_SPACES.sub(lambda spaces: " " * len(spaces[0]), text)
    try:
        loader = _Loader(text, source, place)
        root = loader.get_single_node()
        _check_size(root, source)
        return root and loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{source}{line}: {shortened(error.problem)}. {_remedy(error)}") from None
    except InputError:
        raise
    # PyYAML lets through whatever a tag such as `!!bool` raises of a value that does not fit it.
    except (yaml.YAMLError, ValueError, LookupError, TypeError, OverflowError) as error:
        raise InputError(f"{source} is not readable YAML: {shortened(error)}") from None


def dump_yaml(data: Any, ascii_only: bool = False) -> str:
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=not ascii_only)


def _remedy(error: yaml.MarkedYAMLError) -> str:
    problem = error.problem or ""
    if "\\t" in problem:
        return "Use spaces, not tabs."
    if "'`'" in problem:
        return "Remove a Markdown fence, and put a formula that starts with ` in quotes."
    if "escape" in problem:
        return "Put a path with backslashes in single quotes."
    return "Correct the YAML there."


def uninterpolated(text: str) -> str:
    """`text` with `${` escaped, so that OmegaConf leaves it alone."""
    return INTERPOLATION.sub(lambda match: 2 * match[1] + "\\${", text)


def _check_size(root: yaml.Node | None, source: object) -> None:
    """Aliases let a short file expand without bound, so count before building."""
    waiting, values, characters, deepest = [(root, 1)], 0, 0, 0
    while waiting:
        node, depth = waiting.pop()
        if isinstance(node, yaml.MappingNode):
            characters += sum(len(key.value) for key, _ in node.value)
            waiting.extend((value, depth + 1) for _, value in node.value)
        elif isinstance(node, yaml.SequenceNode):
            waiting.extend((item, depth + 1) for item in node.value)
        elif node is not None:
            characters += len(node.value)
        values, deepest = values + 1, max(deepest, depth)
        _check_limits(source, values + len(waiting), characters=characters)
    _check_limits(source, values, deepest)


def _check_limits(source: object, values: int, depth: int = 0, characters: int = 0) -> None:
    if values > MAX_VALUES:
        raise InputError(f"{source} holds more than the limit of {MAX_VALUES:,} values.")
    if depth > MAX_DEPTH:
        raise InputError(f"{source} is nested deeper than the limit of {MAX_DEPTH} levels.")
    if characters > MAX_CHARACTERS:
        raise InputError(
            f"{source} is longer than the limit of {MAX_CHARACTERS:,} characters, "
            "once its aliases are written out."
        )
