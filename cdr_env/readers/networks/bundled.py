"""The networks that come with pandapower.

Importing pandapower takes seconds, longer than all the rest of making an environment. So each
network is converted once, and kept as JSON in the user's cache folder.
"""

import contextlib
import difflib
import hashlib
import inspect
import json
import os
import random
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from cdr_env.atomic import write_atomically
from cdr_env.errors import InputError
from cdr_env.grid.case import Case, Load, Unit
from cdr_env.grid.network import DcLine, Network


def bundled_case(name: str) -> Case:
    path = _cache_path(name)
    if path:
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            return _decode(path.read_text(encoding="utf-8"))

    from cdr_env.readers.networks.pandapower_case import case_from_net

    case = case_from_net(bundled_net(name))
    if path:
        with contextlib.suppress(InputError):
            write_atomically(path, _encode(case))
    return case


def bundled_net(name: str) -> Any:
    """Return a network of `pandapower.networks`, made with its default arguments."""
    import pandapower.networks

    makers = {key: value for key, value in vars(pandapower.networks).items() if _makes_net(value)}
    if name not in makers:
        near = difflib.get_close_matches(name, makers, cutoff=0.5) or ["case39"]
        raise InputError(
            f"pandapower bundles no such network; expected a name like {', '.join(near)}"
        )
    # Some of the Kerber networks draw their cables at random.
    state = random.getstate()
    random.seed(0)
    try:
        return makers[name]()
    finally:
        random.setstate(state)


def _makes_net(value: Any) -> bool:
    if not inspect.isfunction(value) or not value.__module__.startswith("pandapower.networks."):
        return False
    return not value.__name__.startswith("_") and all(
        parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
        for parameter in inspect.signature(value).parameters.values()
    )


def _cache_path(name: str) -> Path | None:
    """Return the cache file, whose name depends on pandapower's version and on the converter."""
    digest = hashlib.sha256(f"{name!a} {version('pandapower')}".encode())
    model = map(Path, map(inspect.getfile, (Case, Network)))
    for source in [*sorted(Path(__file__).parent.glob("*.py")), *model]:
        digest.update(source.read_bytes())
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    except RuntimeError:  # no home folder
        return None
    return folder / "cdr-env" / f"network-{digest.hexdigest()[:24]}.json"


def _encode(case: Case) -> str:
    def pack(array: np.ndarray) -> dict[str, Any]:
        return {"dtype": array.dtype.str, "shape": array.shape, "hex": array.tobytes().hex()}

    return json.dumps(asdict(case), default=pack)


def _decode(text: str) -> Case:
    def unpack(value: Any) -> Any:
        if isinstance(value, dict) and isinstance(value.get("hex"), str):
            data = bytearray.fromhex(value["hex"])
            return np.frombuffer(data, value["dtype"]).reshape(value["shape"])
        return tuple(map(unpack, value)) if isinstance(value, list) else value

    def build(kind: Any, stored: dict[str, Any]) -> Any:
        return kind(**{key: unpack(value) for key, value in stored.items()})

    stored = json.loads(text)
    network = build(Network, stored["network"])
    return Case(
        replace(network, dc_lines=tuple(build(DcLine, d) for d in stored["network"]["dc_lines"])),
        tuple(build(Unit, unit) for unit in stored["units"]),
        tuple(build(Load, load) for load in stored["loads"]),
        unpack(stored["bus_xy"]),
        unpack(stored["shift_rad"]),
    )
