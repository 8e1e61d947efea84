"""`cdr references`"""

from pathlib import Path
from typing import Annotated

import typer

from .benchmark import Output, Ray, Tasks, Workers


def command(
    suite: Annotated[str, typer.Argument(help="A suite's name, such as v2, or its file's path.")],
    policies: Annotated[
        str | None,
        typer.Option(
            help="Play only these built-in policies, separated by commas, and keep the others' "
            "results. By default the two references and all that are stored."
        ),
    ] = None,
    tasks: Tasks = None,
    workers: Workers = None,
    ray: Ray = None,
    output: Output = Path("runs/references"),
) -> None:
    """Play a suite's references and baselines, and store their results beside its file."""
    from ..benchmark.references import make_references
    from ..benchmark.suite import read_suite

    file = make_references(read_suite(suite), output / "episodes", workers, ray, policies, tasks)
    print(f"Wrote {file}")
