"""Finds the source files that a compiled function depends on, by parsing their imports.

Numba copies kernels and constants from other modules into a function's machine code, so a change
to any of those modules must make the cached code out of date.
"""

import ast
from collections.abc import Iterator
from functools import cached_property, lru_cache
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[2]
_EVERY_NAME = "*"


def source_files(module: str) -> list[Path]:
    """Return the files of `cdr_env` that can affect the compiled functions of a module.

    Every import of a module with compiled code is followed. In any other module, only the imports
    behind the names taken from it are followed. So a constant's sources count, but the readers that
    a neighbouring function calls do not.
    """
    files = set(ROOT.glob("cdr_env/compiled/*.py"))
    waiting, seen = [(module, _EVERY_NAME)], set()
    while waiting:
        module, name = wanted = waiting.pop()
        if wanted in seen or not (path := _file_of(module)):
            continue
        seen.add(wanted)
        files.add(path)
        if path.parent.name != "compiled":
            package = ".".join(path.relative_to(ROOT).parts[:-1])
            waiting.append((f"{module}.{name}", _EVERY_NAME))  # the name may be a submodule
            waiting += _parse(path.read_bytes(), package).imports_behind(name)
    return sorted(files)


def _file_of(module: str) -> Path | None:
    if module.partition(".")[0] != "cdr_env":
        return None
    base = ROOT.joinpath(*module.split("."))
    return next((p for p in (base / "__init__.py", base.with_suffix(".py")) if p.is_file()), None)


class _Module:
    """The imports and the top-level statements of one source file."""

    def __init__(self, text: bytes, package: str) -> None:
        self.tree = ast.parse(text)
        self.imports: list[tuple[str, str, str]] = []
        """For each import: the name that it binds, the module, and the name in that module."""
        for node in _statements(self.tree):
            if isinstance(node, ast.Import):
                for alias in node.names:
                    bound = alias.asname or alias.name.partition(".")[0]
                    self.imports.append((bound, alias.name, _EVERY_NAME))
            elif isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), package)
                self.imports += [(a.asname or a.name, source, a.name) for a in node.names]

    def imports_behind(self, name: str) -> list[tuple[str, str]]:
        """Return the imports, as (module, name), that the value of a top-level name may need."""
        compiles = any(source.startswith("cdr_env.compiled") for _, source, _ in self.imports)
        if compiles or name == _EVERY_NAME:
            return [(source, taken) for _, source, taken in self.imports]
        needed = {name, _EVERY_NAME}
        while more := {n for sets, uses in self._links if sets & needed for n in uses} - needed:
            needed |= more
        return [(source, taken) for bound, source, taken in self.imports if bound in needed]

    @cached_property
    def _links(self) -> list[tuple[set[str], set[str]]]:
        """For each top-level statement: the names that it may set, and the names that it uses."""
        links = []
        for statement in self.tree.body:
            nodes = list(ast.walk(statement))
            uses = {node.id for node in nodes if isinstance(node, ast.Name)}
            defines = {n.name for n in nodes if isinstance(n, ast.FunctionDef | ast.ClassDef)}
            is_definition = isinstance(statement, ast.FunctionDef | ast.ClassDef)
            links.append((defines if is_definition else defines | uses, uses))
        return links


_parse = lru_cache(maxsize=256)(_Module)


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Yield the statements at any depth. Skipping expressions is ten times as fast as `walk`."""
    for field in ("body", "orelse", "finalbody", "handlers", "cases"):
        for child in getattr(node, field, ()):
            yield child
            yield from _statements(child)
