"""A digest of the code that a module can run: its own, and what it imports.

Comments, docstrings and layout do not count. A file is read once per process, as an import is.
"""

import ast
import hashlib
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from importlib import metadata, util
from pathlib import Path
from typing import NamedTuple

OWN_PACKAGES = ("cdr_env", "cdr_baselines")
NO_EFFECT = ("cdr_env", "cdr_env.errors", "cdr_env.render", "cdr_env.scenario.registry")
"""Re-exports, messages, pictures, and the way to the readers, whose product is hashed instead."""
FACTORIES = ("cdr_baselines.policies",)
"""What their functions import is for making other policies."""


class Source(NamedTuple):
    digest: str
    imports: tuple[str, ...]
    """Dotted names, not all of which are modules."""
    texts: tuple[str, ...]
    """Its string constants."""


def closure(modules: Iterable[str]) -> dict[str, Source]:
    """These modules and all that they import. An installed library is known by its version."""
    waiting, found = list(modules), {}
    while waiting:
        name = waiting.pop()
        if is_library(name):
            name = name.partition(".")[0]
        if name not in found and name not in NO_EFFECT and (source := _source(name)):
            found[name] = source
            waiting += source.imports
    return dict(sorted(found.items()))


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def is_library(module: str) -> bool:
    package = module.partition(".")[0]
    folders = {part for place in _places(package) for part in place.parts}
    installed = not folders.isdisjoint({"site-packages", "dist-packages"})
    return package in sys.stdlib_module_names or (installed and package not in OWN_PACKAGES)


def own_file(module: str) -> Path | None:
    """Where a module's source is, found without running it."""
    package, *inner = module.split(".")
    for place in _places(package):
        base = place.joinpath(*inner)
        for path in (base, base / "__init__.py", base.with_name(f"{base.name}.py")):
            if path.suffix == ".py" and path.is_file():
                return path
    return None


@cache
def _source(module: str) -> Source | None:
    package = module.partition(".")[0]
    if package in sys.stdlib_module_names:
        return None
    if is_library(module):
        return Source(_version(package), (), ())
    if (path := own_file(module)) is None:
        return None
    tree = ast.parse(path.read_bytes())
    _drop_docstrings(tree)
    parent = module if path.name == "__init__.py" else module.rpartition(".")[0]
    imports = _imports(tree.body if module in FACTORIES else ast.walk(tree), parent)
    constants = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
    texts = tuple(value for value in constants if isinstance(value, str))
    return Source(hashlib.sha256(ast.dump(tree).encode()).hexdigest(), tuple(imports), texts)


def _places(package: str) -> list[Path]:
    try:
        spec = util.find_spec(package)
    except (ImportError, ValueError):  # a script run as __main__ has no spec
        file = getattr(sys.modules.get(package), "__file__", None)
        return [Path(file)] if file else []
    if spec is None:
        return []
    return [Path(place) for place in spec.submodule_search_locations or [spec.origin or ""]]


@cache
def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return ""


def _drop_docstrings(tree: ast.AST) -> None:
    for node in ast.walk(tree):
        if isinstance(body := getattr(node, "body", None), list):
            body[:] = [
                line
                for line in body
                if not (isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant))
            ]


def _imports(nodes: Iterable[ast.AST], parent: str) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = parent.split(".")[: parent.count(".") + 2 - node.level] if node.level else []
            if module := ".".join(filter(None, [*above, node.module])):
                yield module
                yield from (f"{module}.{alias.name}" for alias in node.names)
