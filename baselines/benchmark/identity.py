"""Everything that a stored result depends on, so that a stale one is never taken for new."""

import functools
import hashlib
import inspect
import io
import json
import logging
import os
import platform
import random
import sys
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from cdr_env import Policy

from .entries import Player
from .sources import OWN_PACKAGES, Source, closure, file_digest, is_library, own_file

LIBRARIES = ("cdr-env", "numpy", "scipy", "numba", "casadi")
GAME = ("cdr_env.envs.parallel", "cdr_baselines.benchmark.episode")
"""The modules that play and measure an episode."""
LOADED = (
    *(".bin", ".ckpt", ".h5", ".joblib", ".keras", ".mat", ".npy", ".npz", ".onnx", ".pickle"),
    *(".json", ".pkl", ".pt", ".pth", ".py", ".safetensors", ".toml", ".yaml", ".yml", ".zip"),
)
"""The endings of files of weights, settings and code."""
_NOT_STATE = (np.random.Generator, np.random.RandomState, random.Random, logging.Logger, io.IOBase)


@functools.cache
def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in LIBRARIES}
    return {"python": ".".join(platform.python_version_tuple()[:2]), **libraries}


def identify(scenario: str, player: Player, policy: Policy, solver: str) -> dict[str, Any]:
    """`scenario` is a `scenario_digest`, and `policy` is newly made."""
    contents = _Contents()
    state = contents.of(policy)
    if player.is_imported:
        home = player.source.partition(":")[0]
        contents.modules.add(home)
        state = [state, _Contents().of(_module_data(home))]
    code = closure(contents.modules)
    files = _files(player, code, contents.texts)
    return {
        "scenario": scenario,
        "solver": solver,
        "policy": asdict(player),
        "policy_state": digest(state),
        "policy_code": digest({name: source.digest for name, source in code.items()}),
        "policy_files": sorted({file_digest(path) for path in files}),
        "game_code": digest({name: source.digest for name, source in closure(GAME).items()}),
        "versions": versions(),
    }


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _module_data(module: str) -> dict[str, Any]:
    """Such as weights that were loaded on import."""
    values = vars(sys.modules[module]).items()
    return {name: value for name, value in values if not name.startswith("__")}


def _files(player: Player, code: Mapping[str, Source], held: list[str]) -> list[Path]:
    """Those that a user's policy names, and so may load as it plays. A log is not among them."""
    if not player.is_imported:
        return []
    home = player.source.partition(":")[0]
    names = list(held)
    if is_library(home):  # it can be edited or reinstalled under one version
        names.append(str(own_file(home)))
    for module, source in code.items():
        if source.texts and module.partition(".")[0] not in OWN_PACKAGES:
            beside = os.path.dirname(str(own_file(module)))
            names += [*source.texts, *(os.path.join(beside, text) for text in source.texts)]
    return [Path(name) for name in names if name.endswith(LOADED) and os.path.isfile(name)]


class _Contents:
    """Describes an object in JSON's types, and notes the modules and the texts that it meets."""

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self.texts: list[str] = []
        self._seen: dict[int, tuple[Any, str]] = {}

    def of(self, value: Any) -> Any:
        if isinstance(value, str | os.PathLike):
            self.texts.append(str(value))
            return str(value)
        if value is None or isinstance(value, int | float | complex | bytes | np.generic):
            return repr(value)
        if "torch" in sys.modules and sys.modules["torch"].is_tensor(value):
            value = value.detach().cpu().double().numpy()
        if isinstance(value, np.ndarray) and value.dtype != object:
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, _NOT_STATE) or inspect.ismodule(value):
            return None
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "a cycle"  # holding it keeps its id from being reused
            self._seen[id(value)] = value, digest(self._of_container(value))
        return self._seen[id(value)][1]

    def _of_container(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return [[self.of(key), self.of(item)] for key, item in value.items()]
        if isinstance(value, list | tuple):
            return [self.of(item) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(digest(self.of(item)) for item in value)
        named = value if inspect.isclass(value) or inspect.isroutine(value) else type(value)
        self.modules.add(getattr(named, "__module__", None) or "builtins")
        return [getattr(named, "__qualname__", ""), self.of(_parts(value))]


def _parts(value: Any) -> Any:
    """What an object holds: what pickle would save of it, or else its attributes."""
    if inspect.ismethod(value):
        return value.__self__
    try:
        if inspect.isfunction(value):
            return value.__defaults__, [cell.cell_contents for cell in value.__closure__ or ()]
        if inspect.isclass(value) or inspect.isroutine(value):
            return None
        _, *parts = value.__reduce_ex__(4)
    except Exception:  # each class refuses in its own way
        return getattr(value, "__dict__", None)
    return [list(part) if isinstance(part, Iterator) else part for part in parts]
