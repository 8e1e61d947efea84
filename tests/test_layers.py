"""Each part of `cdr_env` and of `cdr_baselines` imports only from the parts below it."""

import ast
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

# From the bottom up. A single module lies below all the packages, unless it is named beside one.
LAYERS = {
    "cdr_env": [
        *("compiled", "grid", "readers", "devices", "scenario", "dispatch", "simulation"),
        "envs __init__ autograd policy render",
    ],
    "cdr_baselines": [
        *("optimisers", "policies learned planner proportional", "play deviations", "training"),
        *("benchmark", "report scoring __init__", "studies", "commands cli"),
    ],
}
PUBLIC_PATHS_OF_READERS = {"grid/sources.py", "grid/solved_net.py"}


def imported_names(package, file, text):
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            source = resolve_name(relative, ".".join([package, *file.parts[:-1]]))
            yield from (f"{source}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("package", "exceptions"), [("cdr_env", PUBLIC_PATHS_OF_READERS), ("cdr_baselines", set())]
)
def test_no_part_imports_from_a_part_above_it(package, exceptions):
    folder = Path(import_module(package).__file__).parent
    levels = {path.stem: -1 for path in folder.glob("*.py")}
    levels |= {part: k for k, parts in enumerate(LAYERS[package]) for part in parts.split()}
    upward = []
    for path in folder.rglob("*.py"):
        file = path.relative_to(folder)
        own = levels[Path(file.parts[0]).stem]
        for name in imported_names(package, file, path.read_bytes()):
            top, part, *_ = f"{name}.".split(".")
            is_above = top == package and levels.get(part, levels["__init__"]) > own
            if is_above or (package, top) == ("cdr_env", "cdr_baselines"):
                upward.append((file.as_posix(), name))
    assert {file for file, _ in upward} == exceptions, upward
