"""`cdr references`"""

from pathlib import Path
from typing import Annotated

import typer

from .benchmark import Output, Ray, Workers


def command(
    suite: Annotated[str, typer.Argument(help="A suite's name, such as v1, or its file's path.")],
    workers: Workers = None,
    ray: Ray = None,
    output: Output = Path("runs/references"),
) -> None:
    """Play a suite's baseline and reference, and replace the results stored beside its file."""
    from ..benchmark.references import make_references
    from ..benchmark.suite import read_suite

    print(f"Wrote {make_references(read_suite(suite), output / 'episodes', workers, ray)}")
