"""Write the manual's references of the commands and of the scenario keys, from the code.

    python scripts/write_references.py

The pages are committed, so that they can be read without building the site. A test fails if they
are out of date.
"""

import inspect
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import typer

from cdr_baselines.cli import build_app
from cdr_env.devices.kind import DEVICE_KINDS
from cdr_env.readers.series.options import SeriesOptions
from cdr_env.scenario.parse import device_kind
from cdr_env.scenario.schema import CountedUserKeys, ScenarioKeys

DOCS = Path(__file__).parents[1] / "docs"
NOTICE = "<!-- Written by scripts/write_references.py. Edit the code, and run that script. -->"

COMMANDS_INTRODUCTION = """\
`cdr COMMAND --help` prints the same text in a terminal. Results go to standard output, and notes
and warnings to standard error. A command exits with 2 for bad input, and with 1 if a solve or an
episode fails."""

KEYS_INTRODUCTION = """\
This page lists every key of a scenario file. [Scenario files](scenarios.md) explains how the keys
work together, and [Your own grid](your-own-grid.md) builds a file step by step. A *profile* is a
named time series under [`profiles`](#profiles). Equation numbers, such as (4a), are
[the paper's](concepts.md#the-papers-equations-in-the-code)."""

BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
TYPES = {"boolean": "true or false", "string": "text", "number": "number", "integer": "integer"}
READING = set(SeriesOptions.model_fields) - {"column"}
Schema = dict[str, Any]


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    cells = ([" ".join(cell.split()).replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def commands_page() -> str:
    """Return the reference of the `cdr` command."""
    commands = typer.main.get_command(build_app()).commands
    summaries = (
        [f"[`cdr {name}`](#cdr-{name})", re.split(r"(?<=\.)\s", command.help)[0]]
        for name, command in commands.items()
    )
    parts = ["# Commands", NOTICE, COMMANDS_INTRODUCTION, table(["Command", "Purpose"], summaries)]
    for name, command in commands.items():
        parts += [f"## `cdr {name}`", inspect.cleandoc(command.help)]
        if rows := [parameter_row(each) for each in command.params if not each.hidden]:
            parts.append(table(["Argument or option", "Default", "Meaning"], rows))
    return "\n\n".join(parts) + "\n"


def parameter_row(parameter: Any) -> list[str]:
    """Return the name, the default and the help of a command's argument or option."""
    if parameter.param_type_name == "argument":
        names = [parameter.name.upper() + "..." * (parameter.nargs == -1)]
    else:
        names = [*parameter.opts, *parameter.secondary_opts]
    value = names[0] if parameter.default is True else parameter.default
    has_default = value is not None and value is not False
    default = "required" if parameter.required else f"`{value}`" * has_default
    meaning = re.sub(r"(?<![\w`])--[a-z][a-z-]*", r"`\g<0>`", parameter.help or "")
    # Markdown would read the patterns in the help as markup.
    return [", ".join(f"`{name}`" for name in names), default, re.sub(r"[*<]", r"\\\g<0>", meaning)]


class KeysPage:
    """Lays out a section for each mapping in a scenario file, titled by its path of keys."""

    def __init__(self) -> None:
        self.definitions: dict[str, Schema] = {}
        self.titles: dict[str, str] = {}

    def text(self) -> str:
        """Return the reference of the scenario keys."""
        parts = ["# Scenario keys", NOTICE, KEYS_INTRODUCTION]
        parts += self.sections("Top level", "", self.schema_of(ScenarioKeys))
        parts += self.sections("`users`", "users.", self.schema_of(CountedUserKeys))
        for kind in DEVICE_KINDS.names():
            schema = self.schema_of(device_kind(kind))
            parts += self.sections(f"`kind: {kind}`", "", schema)
        return "\n\n".join(parts) + "\n"

    def schema_of(self, model: Any) -> Schema:
        schema = model.model_json_schema()
        self.definitions |= schema.get("$defs", {})
        return schema

    def sections(self, title: str, prefix: str, schema: Schema) -> Iterator[str]:
        """Yield the section of one mapping, and then those of the mappings nested in it."""
        known, rows = set(self.titles), []
        needed = schema.get("required", ())
        # Required keys come first, and the options for reading a file last.
        order = sorted(schema["properties"], key=lambda key: (key not in needed, key in READING))
        for key in order:
            field = schema["properties"][key]
            default = field.get("default")
            shown = "" if default in (None, "", []) else f"`{as_yaml(default)}`"
            kind, meaning = self.describe(field, prefix + key), field.get("description", "")
            rows.append([f"`{key}`", kind, "required" if key in needed else shown, meaning])
        yield f"## {title}"
        if description := schema.get("description"):
            yield description
        yield table(["Key", "Type", "Default", "Meaning"], rows)
        for name in [name for name in self.titles if name not in known]:
            path = self.titles[name]
            yield from self.sections(f"`{path}`", f"{path}.", self.definitions[name])

    def describe(self, field: Schema, path: str) -> str:
        """Return a field's type in words. A nested mapping becomes a link to its section."""
        if "$ref" in field:
            name = field["$ref"].rpartition("/")[2]
            if name not in self.titles:
                self.titles[name] = path + " (file)" * (path in self.titles.values())
            anchor = re.sub(r"[^\w -]", "", self.titles[name]).replace(" ", "-")
            return f"[mapping](#{anchor})"
        if forms := [form for form in field.get("anyOf", ()) if form != {"type": "null"}]:
            return ", or ".join(self.describe(form, path) for form in forms)
        if choices := field.get("enum", [field["const"]] if "const" in field else []):
            return " or ".join(f"`{choice}`" for choice in choices)
        kind = field.get("type")
        if isinstance(kind, list):
            return "name"
        if kind == "array" and "prefixItems" in field:
            return f"list of {len(field['prefixItems'])}"
        if kind == "array":
            return f"list of {self.describe(field['items'], path)}"
        if kind == "object" and isinstance(values := field.get("additionalProperties"), dict):
            return f"name → {self.describe(values, path)}"
        if kind == "object":
            return f"[mapping](#{path})"
        bounds = (f"{sign} {field[key]:.5g}" for key, sign in BOUNDS.items() if key in field)
        return f"{field.get('format', TYPES[kind])} {', '.join(bounds)}".strip()


def as_yaml(value: Any) -> str:
    """Return a default value as it would be written in a scenario file."""
    return re.sub(r"\.0\b", "", json.dumps(value).replace('"', ""))


def pages() -> dict[Path, str]:
    """Return the text of each generated page."""
    return {DOCS / "commands.md": commands_page(), DOCS / "scenario-keys.md": KeysPage().text()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
