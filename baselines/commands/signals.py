"""`cdr signals`"""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from cdr_env import Scenario, load_scenario

from ..output import JsonFlag
from . import benchmark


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
    split: benchmark.Split = None,
    episodes: benchmark.Episodes = None,
    seed: benchmark.Seed = 0,
    workers: benchmark.WorkerCount = None,
    output: benchmark.Output = Path("runs/signals"),
    as_markdown: benchmark.MarkdownFlag = False,
    as_json: JsonFlag = False,
    signals: Annotated[
        str, typer.Option(help="Shipped signals, or your own as module:object, between commas.")
    ] = "intensity,marginal,price,average,climate",
    policies: Annotated[
        str, typer.Option(help="What follows each signal, such as equilibrium+replan.")
    ] = "greedy,iterative",
    changes: benchmark.Changes = None,
    sweep: benchmark.Sweep = None,
) -> None:
    """Show what following each signal does to emissions and cost, and what its followers report."""
    from ..report.tables import failures, heading
    from ..report.text import aligned, markdown
    from ..scoring import score
    from ..studies.signals import SignalStudy, draw, followers, set_up

    def load(overrides: dict[str, Any]) -> Scenario:
        responding = None if only is None else only.split(",")
        return set_up(load_scenario(scenario, overrides), responding, tariffs)

    benchmark.check_form(as_json, as_markdown)
    results = score(
        followers(policies, signals), scenario=load, split=split, episodes=episodes, seed=seed,
        workers=workers, out=output, **benchmark.read_changes(changes, sweep),
    )  # fmt: skip
    board, tables = results.board, list[Any]()
    for task in board.design.tasks:
        (study := SignalStudy(board, task)).extend(results.summary)
        tables += study.tables()
    draw(board).savefig(output / "signals.png", dpi=100)
    print(f"Wrote signals.png to {output}", file=sys.stderr)
    tables = [table for table in (*tables, failures(board)) if table.rows]
    text = (markdown if as_markdown else aligned)(tables, heading(board))
    benchmark.conclude(results, f"{text.rstrip()}\n", as_json)
