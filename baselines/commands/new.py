"""`cdr new`"""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from cdr_env.errors import InputError

from ..output import JsonFlag, print_json


def command(
    network: Annotated[
        str,
        typer.Argument(
            help="A pandapower .json, a MATPOWER .m or .mat, or a bundled network such as case39."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A new file to write, instead of printing."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Make a commented starter scenario for a network."""
    from cdr_env.readers.networks.sources import BUNDLED_PREFIX, load_case, typed_source
    from cdr_env.scenario.starter import starter_text

    network = typed_source(network)
    case = load_case(network)
    if output is not None and not network.startswith(BUNDLED_PREFIX):
        network = _seen_from(output.parent, network)
    text = starter_text(case, network)
    if output is not None:
        _write_new(output, text)
        print(f"Wrote {output}. Edit it, then run: cdr validate {output}", file=sys.stderr)
    if as_json:
        print_json({"path": str(output) if output else None, "text": text})
    elif output is None:
        print(text, end="")  # names are in double quotes, where YAML reads an escaped letter


def _seen_from(folder: Path, path: str) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return Path(path).absolute().as_posix()


def _write_new(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path}: not written: {error.strerror}") from None
