"""`cdr export`"""

import os
from pathlib import Path
from typing import Annotated

import typer

from cdr_env import InputError

from ..output import JsonFlag, print_json


def command(
    source: Annotated[
        str,
        typer.Argument(help="A run's folder for its best policy, or a checkpoint for its latest."),
    ],
    file: Annotated[Path, typer.Argument(help="The .npz file to write.")],
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a trained policy as one small file that plays without torch."""
    from ..policies.learned import load_policy
    from ..policies.names import CHECKPOINT

    policy = load_policy(source)
    if file.suffix != ".npz" or file.name == CHECKPOINT:
        raise InputError(f"{file}: expected a name that ends in .npz, other than {CHECKPOINT}")
    if os.path.exists(file) and not force:
        raise InputError(f"{file}: already exists; --force replaces it")
    policy.save(file)
    header, size = policy.header, file.stat().st_size
    if as_json:
        print_json({"file": str(file), "bytes": size, **header.model_dump()})
    else:
        print(f"Wrote {file}, {size:,} bytes: step {header.steps:,} of {header.command}")
