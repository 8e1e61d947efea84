"""`cdr signals`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from cdr_env.errors import InputError

from ..output import JsonFlag
from .benchmark import Episodes, MarkdownFlag, Output, Seed, Split, Workers, check_form, conclude


def command(
    scenario: Annotated[
        str, typer.Argument(help="A scenario's name, or the path of its file.")
    ] = "year39",
    only: Annotated[
        str | None,
        typer.Option(
            help="The kinds or agents that follow, separated by commas, such as battery. "
            "A site stands for its pool. The others keep to their default plans."
        ),
    ] = None,
    tariffs: Annotated[
        bool, typer.Option(help="Without tariffs, users mind the signal and their devices alone.")
    ] = True,
    split: Split = None,
    episodes: Episodes = None,
    seed: Seed = 0,
    workers: Workers = None,
    output: Output = Path("runs/signals"),
    as_markdown: MarkdownFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Show what following each signal does to emissions and cost, and what its followers report."""
    from cdr_env import load_scenario

    from ..benchmark.run import run_benchmark
    from ..benchmark.tables import failures, heading
    from ..benchmark.task import make_task
    from ..studies.signals import ENTRIES, draw, make_tables, set_up, summarise_signals

    check_form(as_json, as_markdown)
    loaded = set_up(load_scenario(scenario), None if only is None else only.split(","), tariffs)
    task = make_task(loaded, split, episodes, seed)
    summary = summarise_signals(run_benchmark(task, ENTRIES, output / "episodes", workers))
    try:
        draw(summary).savefig(output / "signals.png", dpi=100)
    except OSError as error:
        raise InputError(f"--output: expected a folder to write to, but {error}") from None
    print(f"Wrote signals.png to {output}", file=sys.stderr)
    tables = [table for table in (*make_tables(summary), failures(summary)) if table.rows]
    conclude(summary, tables, heading(summary), as_json, as_markdown)
