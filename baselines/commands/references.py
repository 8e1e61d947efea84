"""`cdr references`"""

from pathlib import Path
from typing import Annotated

import typer

from .benchmark import Output, Ray, SurpriseFlag, Tasks, WorkerCount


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
    workers: WorkerCount = None,
    ray: Ray = None,
    output: Output = Path("runs/references"),
    surprise: SurpriseFlag = False,
) -> None:
    """Play a suite's references and baselines, and store their results beside its file."""
    from ..benchmark.references import make_references
    from ..benchmark.suite import read_suite
    from ..benchmark.workers import Workers

    read = read_suite(suite)
    make_references(read, output, Workers(workers, ray), policies, tasks, surprise)
    print(f"Wrote {read.references_file}")
