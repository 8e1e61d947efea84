"""`cdr signals`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from cdr_env import load_scenario

from ..output import JsonFlag
from .benchmark import (
    Episodes,
    MarkdownFlag,
    Output,
    Seed,
    Split,
    WorkerCount,
    check_form,
    conclude,
)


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
    workers: WorkerCount = None,
    output: Output = Path("runs/signals"),
    as_markdown: MarkdownFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Show what following each signal does to emissions and cost, and what its followers report."""
    from ..benchmark.design import for_scenario
    from ..benchmark.rows import Scoreboard
    from ..benchmark.workers import Workers
    from ..report.results import Results
    from ..report.tables import heading
    from ..report.text import aligned, markdown
    from ..studies.signals import FOLLOWERS, draw, make_tables, set_up, summarise_signals

    check_form(as_json, as_markdown)
    loaded = set_up(load_scenario(scenario), None if only is None else only.split(","), tariffs)
    design = for_scenario(
        loaded, ",".join(FOLLOWERS), {}, episodes=episodes, split=split, seed=seed
    )
    board = Scoreboard(design, Workers(workers), output)
    draw(board).savefig(output / "signals.png", dpi=100)
    print(f"Wrote signals.png to {output}", file=sys.stderr)
    text = (markdown if as_markdown else aligned)(make_tables(board), heading(board))
    conclude(Results(board, summarise_signals), f"{text.rstrip()}\n", as_json)
