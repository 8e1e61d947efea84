"""Read a YAML file as plain data, within limits."""

import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from cdr_env import limits
from cdr_env.errors import InputError
from cdr_env.readers.text import read_text

try:
    from yaml import CSafeLoader as SafeLoader
except ImportError:  # PyYAML was built without libyaml
    from yaml import SafeLoader  # type: ignore[assignment]

_TAG = "tag:yaml.org,2002:"


class _Loader(SafeLoader):
    """Reads scalars as YAML 1.2 does. In 1.1, `NO` is false, `010` is 8 and `7:30` is 450."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]


for _name, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,17})",
    "float": r"[-+]?((\d+\.\d*|\.\d+)([eE][-+]?\d+)?|\d+[eE][-+]?\d+|\.inf)|\.nan",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(_TAG + _name, re.compile(f"^({_pattern})$", re.A), None)


def read_yaml(path: Path) -> Any:
    return parse_yaml(read_text(path, limits.FILE_BYTES), path)


def parse_yaml(text: str, path: Path | str) -> Any:
    """Return the data in `text`. Errors name `path` as its source."""
    try:
        _check_events(text)
        loader = _Loader(text)
        root = loader.get_single_node()
        if root is None:
            return None
        _refuse_repeated_keys(root)
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        place = f", line {mark.line + 1}" if mark else ""
        cause = ", ".join(filter(None, [error.context, error.problem]))
        hint = _stray_space(text.split("\n"), mark.line) if mark else ""
        raise InputError(f"{path}{place}: {cause}{hint}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not valid YAML: {error}") from None


def _stray_space(lines: list[str], index: int) -> str:
    """Return a hint about an invisible character near a syntax error, or "" if there is none."""
    for which, line in zip(("the line", "the line before"), lines[index::-1], strict=False):
        for character, name in (("\t", "a tab"), ("\xa0", "a no-break space")):
            if character in line:
                return f"; {which} has {name}, where YAML needs plain spaces"
    return ""


def _problem(message: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=message, problem_mark=mark)


def _check_events(text: str) -> None:
    """Measure the document as if its aliases were written out, before any of it is built."""
    count = 0
    opened: list[tuple[str | None, int]] = []
    anchor_sizes: dict[str | None, int] = {}
    for event in yaml.parse(text, SafeLoader):
        if getattr(event, "tag", None):
            raise _problem("a scenario is plain data, and takes no ! tags", event.start_mark)
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, count_before = opened.pop()
            anchor_sizes[anchor] = count - count_before
        elif isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in opened):
                raise _problem(f"alias *{event.anchor} contains itself", event.start_mark)
            count += anchor_sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.ScalarEvent):
            count += 1
        if len(opened) > limits.NESTING:
            raise _problem(f"nesting is over the limit of {limits.NESTING}", event.start_mark)
        if count > limits.VALUES:
            message = f"over the limit of {limits.VALUES:,} values, with aliases written out"
            raise _problem(message, event.start_mark)


def _refuse_repeated_keys(root: yaml.Node) -> None:
    waiting = [root]
    while waiting:
        node = waiting.pop()
        if isinstance(node, yaml.SequenceNode):
            waiting += node.value
        elif isinstance(node, yaml.MappingNode):
            lines: dict[str, int] = {}
            for key, value in node.value:
                if not isinstance(key, yaml.ScalarNode):
                    raise _problem("expected a name as the key", key.start_mark)
                if key.value in lines:
                    message = f"key {key.value!r} is repeated from line {lines[key.value]}"
                    raise _problem(message, key.start_mark)
                lines[key.value] = key.start_mark.line + 1
                waiting.append(value)
