"""The scenario format as a JSON Schema, for editors."""

from typing import Any, Literal, Union

from pydantic import Field, create_model

from cdr_env.devices.kind import DEVICE_KINDS
from cdr_env.scenario.parse import device_kind, user_model
from cdr_env.scenario.schema import ScenarioKeys

Schema = dict[str, Any]
_NULL = {"type": "null"}


def json_schema(kinds: list[str] | None = None) -> Schema:
    """Return the schema of one file, with these kinds of device or else all that are known.

    A file may leave keys to the one that it extends, remove them with null, or change a list's
    entries by position. So the schema requires no key, and loading finds what is missing.
    """
    entries: tuple[Any, ...] = tuple(map(_entry, kinds or DEVICE_KINDS.names()))
    users: Any = list[Union[entries]]  # type: ignore[valid-type]  # noqa: UP007
    model = create_model(
        "Scenario", __base__=ScenarioKeys, __doc__=ScenarioKeys.__doc__, users=(users, Field())
    )
    schema = model.model_json_schema()
    definitions = schema["$defs"]
    definitions["ProfileKeys"] = {
        "anyOf": [
            _partial(definitions["ProfileKeys"]),
            {"type": "array", "items": {"type": "number"}},
        ]
    }
    for definition in (schema, *definitions.values()):
        _partial(definition)
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def _entry(name: str) -> Any:
    model = user_model(device_kind(name))
    only: Any = Literal[name]
    return create_model(name, __base__=model, __doc__=model.__doc__, kind=(only, ...))


def _partial(definition: Schema) -> Schema:
    definition.pop("required", None)
    for name, field in definition.get("properties", {}).items():
        notes = {key: field.pop(key) for key in ("description", "default") if key in field}
        field.pop("title", None)
        forms = [form for one in field.get("anyOf", [field]) for form in _forms(one)]
        definition["properties"][name] = notes | {"anyOf": [*forms, _NULL]}
    return definition


def _forms(field: Schema) -> list[Schema]:
    """Return the schemas of the ways to write a field, other than null."""
    if field == _NULL:
        return []
    if isinstance(item := field.get("additionalProperties"), dict):
        return [field | {"additionalProperties": {"anyOf": [item, _NULL]}}]
    if "$ref" in (item := field.get("items", {})) or "anyOf" in item:
        by_position = {"^(all|[0-9]+)$": {"anyOf": [item, _NULL]}}
        changes = {"patternProperties": by_position, "additionalProperties": False}
        return [field, {"type": "object", **changes}]
    return [field]
