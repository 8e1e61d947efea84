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
    split: Split = None,
    episodes: Episodes = None,
    seed: Seed = 0,
    workers: Workers = None,
    output: Output = Path("runs/signals"),
    as_markdown: MarkdownFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Show what following intensity, marginal emissions or price does to emissions and cost."""
    from cdr_env import load_scenario

    from ..benchmark.run import make_trial, run_benchmark
    from ..benchmark.tables import failures
    from ..studies.signals import ENTRIES, draw, make_table, summarise_signals

    check_form(as_json, as_markdown)
    trial = make_trial(load_scenario(scenario), split, episodes, seed)
    summary = summarise_signals(run_benchmark(trial, ENTRIES, output / "episodes", workers))
    try:
        draw(summary).savefig(output / "signals.png", dpi=100)
    except OSError as error:
        raise InputError(f"--output: expected a folder to write to, but {error}") from None
    print(f"Wrote signals.png to {output}", file=sys.stderr)
    tables = [table for table in (make_table(summary), failures(summary)) if table.rows]
    conclude(summary, tables, as_json, as_markdown)
