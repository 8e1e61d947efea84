"""Each part of `cdr_env` imports only from the parts below it."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import cdr_env

PACKAGE = Path(cdr_env.__file__).parent
LAYERS = ["compiled", "grid", "readers", "devices", "scenario", "dispatch", "simulation", "envs"]
"""From the bottom up. The single modules beside these packages lie below them all."""
BESIDE_ENVS = {"__init__", "autograd", "policy", "render"}
PUBLIC_PATHS_OF_READERS = {"grid/sources.py", "grid/solved_net.py"}


def level(part):
    if part in BESIDE_ENVS:
        return LAYERS.index("envs")
    return -1 if (PACKAGE / f"{part}.py").is_file() else LAYERS.index(part)


def imported_names(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)


def test_no_part_imports_from_a_part_above_it_or_from_the_baselines():
    parts = {path.stem for path in PACKAGE.iterdir()}
    upward = []
    for path in PACKAGE.rglob("*.py"):
        file = path.relative_to(PACKAGE)
        for name in imported_names(path):
            top, part, *_ = f"{name}.".split(".")
            part = part if part in parts else "__init__"
            is_above = top == "cdr_env" and level(part) > level(Path(file.parts[0]).stem)
            if top == "cdr_baselines" or is_above:
                upward.append((file.as_posix(), name))
    assert {file for file, _ in upward} == PUBLIC_PATHS_OF_READERS, upward
