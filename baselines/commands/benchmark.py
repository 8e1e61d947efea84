"""`cdr benchmark`"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cdr_env.errors import InputError

from ..output import JsonFlag, print_json

if TYPE_CHECKING:
    from ..benchmark.tables import Summary, Table

POLICIES_HELP = (
    "Separated by commas: built-in names, weight files, run folders or module:object. Add +replan, "
    "+foresight, +average, +marginal or +price to one. NAME=PATTERN makes one row of several seeds."
)
Split = Annotated[
    str | None, typer.Option(help="By default test, or all where the scenario has no test split.")
]
Episodes = Annotated[
    int | None, typer.Option(help="Play only this many, spread evenly over the split.")
]
Seed = Annotated[int, typer.Option(help="Fixes forecast errors and every other draw.")]
Workers = Annotated[
    int | None, typer.Option(help="Local processes. One per core by default; 0 plays in this one.")
]
Output = Annotated[
    Path, typer.Option("--output", "-o", help="The folder for results. A run resumes from it.")
]
MarkdownFlag = Annotated[bool, typer.Option("--markdown", help="Print the tables as Markdown.")]


def command(
    scenario: Annotated[str, typer.Argument(help="A scenario's name, or the path of its file.")],
    policies: Annotated[str, typer.Option(help=POLICIES_HELP)] = "nominal,greedy,iterative,social",
    split: Split = None,
    episodes: Episodes = None,
    seed: Seed = 0,
    replan: Annotated[
        bool, typer.Option("--replan", help="Have every planner plan again at every step.")
    ] = False,
    foresight: Annotated[
        bool, typer.Option("--foresight", help="Give every planner the true future.")
    ] = False,
    reference: Annotated[
        str | None, typer.Option(help="The row whose saving counts as 100%. By default social.")
    ] = None,
    solver: Annotated[str, typer.Option(help="fast or ipopt.")] = "fast",
    workers: Workers = None,
    ray: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Play on this running Ray cluster.")
    ] = None,
    output: Output = Path("runs/benchmark"),
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Play every episode again, even if it is stored.")
    ] = False,
    as_markdown: MarkdownFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Play policies on the same episodes, and compare them. Exits with 1 if an episode failed."""
    from cdr_env import load_scenario

    from ..benchmark.entries import read_entries
    from ..benchmark.exports import export
    from ..benchmark.run import make_trial, run_benchmark
    from ..benchmark.summary import choose_reference, summarise
    from ..benchmark.tables import make_tables

    check_form(as_json, as_markdown)
    entries = read_entries(policies, replan, foresight)
    reference = choose_reference(entries, reference)
    trial = make_trial(load_scenario(scenario), split, episodes, seed, solver)
    results = run_benchmark(trial, entries, output / "episodes", workers, ray, fresh)
    summary = summarise(results, reference)
    files = export(results, summary, output)
    print(f"Wrote {', '.join(file.name for file in files)} to {output}", file=sys.stderr)
    conclude(summary, make_tables(summary), as_json, as_markdown)


def check_form(as_json: bool, as_markdown: bool) -> None:
    if as_json and as_markdown:
        raise InputError("expected --json or --markdown, and not both")


def conclude(summary: "Summary", tables: list["Table"], as_json: bool, as_markdown: bool) -> None:
    """Print the results, and exit with 1 if any are missing."""
    from ..benchmark.tables import heading, markdown, show

    if as_json:
        print_json(summary)
    elif as_markdown:
        print(markdown(tables, heading(summary)), end="")
    else:
        show(tables, heading(summary))
    if failed := sum(len(row["failures"]) for row in summary["policies"].values()):
        print(f"error: {failed} of the episodes failed", file=sys.stderr)
        raise typer.Exit(1)
