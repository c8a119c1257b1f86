"""Reading YAML as people type it, so that no setting is dropped or misread."""

import re
from collections.abc import Hashable
from itertools import pairwise
from typing import Any

import yaml

from ijp_torch.core.errors import InputError

_INT, _FLOAT, _MERGE = (f"tag:yaml.org,2002:{name}" for name in ("int", "float", "merge"))
_LINE_START = re.compile(r"^[ \xa0-]*([\w.+]+:[ \xa0]*)?", re.MULTILINE)
"""A line's indentation and key. Text that was copied from a web page has no-break spaces there."""


class _Loader(yaml.SafeLoader):
    """Reads numbers as YAML 1.2 does, and loses nothing where a key is repeated."""

    def construct_document(self, node: yaml.Node) -> Any:
        self._seen: set[yaml.Node] = set()
        self._mend(node)
        return super().construct_document(node)

    def _mend(self, node: yaml.Node) -> None:
        if node in self._seen:
            return
        self._seen.add(node)
        if isinstance(node, yaml.MappingNode):
            _refuse_decimal_commas(node)
            node.value = self._each_key_once(node.value)
            for _, value in node.value:
                self._mend(value)
        elif isinstance(node, yaml.SequenceNode):
            for item in node.value:
                self._mend(item)

    def _each_key_once(self, entries: list[tuple[yaml.Node, yaml.Node]]) -> list[tuple[yaml.Node, yaml.Node]]:
        """Sections of one name are joined, as snippets that were pasted one below the other mean it."""
        found: dict[Hashable, tuple[yaml.Node, yaml.Node]] = {}
        for key, value in entries:
            name = key.value if isinstance(key, yaml.ScalarNode) and key.tag != _MERGE else key
            first_key, first = found.get(name, (key, value))
            if first is value or (_is_blank(first) and isinstance(value, yaml.MappingNode)):
                found[name] = key, value
            elif isinstance(first, yaml.MappingNode) and isinstance(value, yaml.MappingNode):
                found[name] = key, yaml.MappingNode(first.tag, first.value + value.value, first.start_mark)
            elif isinstance(first, yaml.MappingNode) and _is_blank(value):
                continue
            elif self._value_of(first) != self._value_of(value):
                lines = f"line {first_key.start_mark.line + 1} and line {key.start_mark.line + 1}"
                raise InputError(f"`{key.value}` is given twice with different values, in {lines}; keep one")
        return list(found.values())

    def _value_of(self, node: yaml.Node) -> Any:
        self._mend(node)
        return self.construct_object(node, deep=True)

    def _number(self, node: yaml.ScalarNode) -> int | float | str:
        """To YAML 1.1, `0400` is 256 and `1:30` is 90."""
        if ":" in node.value:
            return node.value
        if node.tag == _FLOAT:
            return self.construct_yaml_float(node)
        return int(node.value) if node.value.lstrip("+-").isdecimal() else self.construct_yaml_int(node)


_Loader.add_implicit_resolver(_FLOAT, re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+.0123456789"))
_Loader.add_constructor(_INT, _Loader._number)
_Loader.add_constructor(_FLOAT, _Loader._number)


def parse_yaml(text: str) -> Any:
    """The content of a YAML text. Repeated sections are joined, and a key with two values is refused."""
    text = _LINE_START.sub(lambda start: start[0].replace("\N{NO-BREAK SPACE}", " "), text)
    try:
        return yaml.load(text, _Loader)
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"not valid YAML: {error}") from error


def _is_blank(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and node.value == "" and node.style is None


def _refuse_decimal_commas(node: yaml.MappingNode) -> None:
    """To YAML, `{time_gap: 1,4}` is a time gap of 1 and a key 4."""
    for (key, value), (next_key, next_value) in pairwise(node.value):
        if node.flow_style and value.tag == _INT and next_key.tag in (_INT, _FLOAT) and _is_blank(next_value):
            raise InputError(
                f"line {key.start_mark.line + 1}: `{key.value}` is {value.value},{next_key.value}; "
                "write a number with a decimal point, and with no comma"
            )
