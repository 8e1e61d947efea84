"""A pandapower JSON file, read without importing anything that it names.

`from_json` imports the module of every object that it meets, also inside tables, which are JSON
strings within the JSON. So it is given a copy in which every level has been checked, and written
again so that its parsers cannot read anything else than was checked.
"""

import json
import re
from types import SimpleNamespace
from typing import Any

from cdr_env.errors import InputError

MAX_DEPTH = 50

_NET = ("pandapower.auxiliary", "pandapowerNet")
_TABLES = {
    ("pandas", "DataFrame"),
    ("pandas", "Series"),
    ("pandas.core.frame", "DataFrame"),
    ("pandas.core.series", "Series"),
}
_VALUES = {
    *(("builtins", name) for name in ("tuple", "set", "frozenset", "complex")),
    *(("numpy", name) for name in ("array", "bool", "bool_", "float32", "float64")),
    *(("numpy", f"{sign}int{bits}") for sign in ("", "u") for bits in (8, 16, 32, 64)),
}
# Controllers and their curves are never built. The rows that hold them stay, to be refused by name.
_LEFT_OUT = ("pandapower.control.", "pandapower.timeseries.", "pandapower.protection.")
_KEYS = {
    *("_module", "_class", "_object", "dtype", "orient", "typ", "is_multiindex", "is_multicolumn"),
    *("index_name", "index_names", "column_name", "column_names"),
}


def net_from_json(text: str) -> Any:
    document = _checked(_loads(text), 0)
    is_tagged = isinstance(document, dict) and _tag(document) == _NET
    if not is_tagged and not (isinstance(document, dict) and "bus" in document):
        raise InputError("expected a network saved by pandapower.to_json")

    import pandapower

    try:
        net = pandapower.from_json_string(json.dumps(document), convert=False)
        # Converting an older file updates each controller, so those left out need a stand-in.
        if hasattr(controllers := net.get("controller"), "columns"):
            controllers = controllers.drop(columns="controller", errors="ignore")  # its old name
            net["controller"] = controllers.assign(object=SimpleNamespace())
        return pandapower.convert_format(net)
    except Exception as error:  # pandapower raises many kinds, UserWarning among them
        raise InputError(f"pandapower cannot read the network: {error!r}") from error


def _loads(text: str) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise InputError(f"nested deeper than the limit of {MAX_DEPTH} levels") from None
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None


def _tag(item: dict[str, Any]) -> tuple[str, str]:
    return str(item.get("_module")), str(item.get("_class"))


def _checked(item: Any, depth: int) -> Any:
    if depth > MAX_DEPTH:
        raise InputError(f"nested deeper than the limit of {MAX_DEPTH} levels")
    if isinstance(item, list):
        return [_checked(part, depth + 1) for part in item]
    if isinstance(item, dict):
        if "_module" in item or "_class" in item:
            return _checked_object(item, depth)
        return {key: _checked(value, depth + 1) for key, value in item.items()}
    if isinstance(item, str) and re.match(r'\s*[\[{"]', item):
        try:
            inner = json.loads(item)
        except (ValueError, RecursionError):
            return item  # a name that happens to start with a bracket
        _checked(inner, depth + 1)
    return item


def _checked_object(item: dict[str, Any], depth: int) -> dict[str, Any] | None:
    tag = _tag(item)
    name = repr(".".join(tag))
    if tag[0].startswith(_LEFT_OUT):
        return None
    if tag != _NET and tag not in _TABLES and tag not in _VALUES:
        raise InputError(
            f"the file asks for the Python object {name}, which is not allowed. "
            "A network file may hold only tables, numbers and text"
        )
    if odd := sorted(set(item) - _KEYS):
        raise InputError(f"the option {odd[0]!r} of a {name} is not allowed")
    checked = {key: _checked(value, depth + 1) for key, value in item.items() if key != "_object"}
    content = item.get("_object")
    if tag not in _VALUES and isinstance(content, str):
        return checked | {"_object": json.dumps(_checked(_loads(content), depth + 1))}
    return checked | {"_object": _checked(content, depth + 1)}
