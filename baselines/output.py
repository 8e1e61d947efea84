"""How commands print: results on standard output, progress on standard error."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, TypeVar

import numpy as np
import typer
from rich.console import Console
from rich.progress import track
from rich.table import Table
from rich.text import Text

Item = TypeVar("Item")

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def plain(value: Any) -> Any:
    """`value` in JSON's own types. A number that is not finite becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(plain(result)))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Cells are text, never markup, since they hold users' names."""
    table = Table(title=Text(title), title_justify="left")
    for position, name in enumerate(header):
        table.add_column(Text(name), justify="right" if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    Console().print(table)


def progress(items: Sequence[Item], description: str) -> Iterable[Item]:
    console = Console(stderr=True, markup=False)
    return track(
        items, description, console=console, transient=True, disable=not console.is_terminal
    )
