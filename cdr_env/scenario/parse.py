"""Check a document against the schema, with errors that say where and what was expected."""

import functools
import reprlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError, create_model

from cdr_env.devices.battery import Battery
from cdr_env.devices.charger import Charger
from cdr_env.devices.deferrable import Deferrable
from cdr_env.devices.kind import DEVICE_KINDS, DeviceKind
from cdr_env.devices.thermostatic import Thermostatic
from cdr_env.errors import InputError
from cdr_env.names import unknown
from cdr_env.scenario.schema import CountedUserKeys, UserKeys

Model = TypeVar("Model", bound=BaseModel)

DEVICE_KINDS.shipped.update(deferrable=Deferrable, thermostatic=Thermostatic)
DEVICE_KINDS.newer.update(battery=Battery, charger=Charger)
_MOST_PROBLEMS = 8


@contextmanager
def at(place: str) -> Iterator[None]:
    """Say where an `InputError` arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__


def device_kind(name: object) -> type[DeviceKind]:
    kind = DEVICE_KINDS.find(name) if isinstance(name, str) else None
    if kind is None:
        raise InputError(unknown("kind", name, DEVICE_KINDS.names()))
    if not (isinstance(kind, type) and issubclass(kind, DeviceKind)):
        raise InputError(f"device kind {name!r}: expected a subclass of DeviceKind, got {kind!r}")
    if taken := kind.model_fields.keys() & UserKeys.model_fields.keys():
        raise InputError(f"device kind {name!r}: its key {min(taken)!r} is one that all users have")
    return kind


@functools.cache
def user_model(kind: type[DeviceKind]) -> Any:
    """Return the model of an entry of `users`: the common keys and those of this kind."""
    common = UserKeys if "count" in kind.model_fields else CountedUserKeys
    return create_model(kind.__name__, __base__=(common, kind), __doc__=kind.__doc__)


def parse(model: type[Model], data: Any, place: str = "") -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems: dict[str, list[str]] = {}
        # A misspelt key is the cause of a missing one, so it comes first.
        for detail in sorted(error.errors(), key=lambda item: item["type"] != "extra_forbidden"):
            path, owner = _follow(model, data, detail)
            problems.setdefault((place + path).lstrip("."), []).append(_explain(detail, owner))
    lines = []
    for path, messages in problems.items():
        text = ", or ".join(dict.fromkeys(messages))
        lines.append(f"{path}: {text}" if path else text)
    if len(lines) > _MOST_PROBLEMS:
        lines[_MOST_PROBLEMS:] = [f"and {len(lines) - _MOST_PROBLEMS} more"]
    raise InputError("\n  ".join(lines))


def _follow(model: type[BaseModel], data: Any, detail: Any) -> tuple[str, type[BaseModel]]:
    """Return the key path of a validation error, and the model that holds its last key."""
    path, owner = "", model
    for part in detail["loc"]:
        if isinstance(data, list) and isinstance(part, int) and part < len(data):
            path, data = f"{path}[{part}]", data[part]
        elif isinstance(data, dict) and part in data:
            path, data, owner = f"{path}.{part}", data[part], model
            if part in model.model_fields:
                model = _model_within(model.model_fields[part].annotation) or model
    return path, owner


def _model_within(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_within, get_args(annotation))), None)


def _explain(detail: Any, owner: type[BaseModel]) -> str:
    last = detail["loc"][-1] if detail["loc"] else None
    found = reprlib.repr(detail["input"])
    match detail["type"]:
        case "extra_forbidden":
            return unknown("key", last, owner.model_fields)
        case "missing" if isinstance(last, int):
            return f"expected more values than {found}"
        case "missing":
            return f"missing key {last!r}"
        case "value_error":
            return str(detail["ctx"]["error"])
        case "model_type" | "dict_type":
            return f"expected a mapping of keys, got {found}"
        case "tuple_type" | "list_type":
            return f"expected a list in [brackets], got {found}"
        case "date_parsing" | "date_from_datetime_parsing" | "date_from_datetime_inexact":
            return f"expected a date as year-month-day, such as 2024-01-31, got {found}"
        case "less_than_equal" if last in ("horizon_steps", "episode_steps"):
            return f"{found} is over the limit of {detail['ctx']['le']:,}"
    message = detail["msg"].replace("Input should be", "expected").replace("Tuple", "List")
    return f"{message.replace(' after validation', '')}, got {found}"
