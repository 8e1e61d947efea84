"""`cdr benchmark`"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cdr_env.errors import InputError, check_choice
from cdr_env.simulation.options import check_damage

from ..output import JsonFlag, print_json

if TYPE_CHECKING:
    from ..benchmark.summary import Summary
    from ..benchmark.text import Table

POLICIES_HELP = (
    "Separated by commas: built-in names, weight files, run folders or module:object. Add +replan, "
    "+foresight, +setpoints or a signal such as +climate to one. NAME=PATTERN makes one row of "
    "several seeds. In a suite, {task} stands for each task's name. The default depends on the "
    "objective."
)
Split = Annotated[
    str | None, typer.Option(help="By default test, or all where the scenario has no test split.")
]
Episodes = Annotated[
    int | None, typer.Option(help="Play only this many, spread evenly over the split.")
]
Tasks = Annotated[
    str | None, typer.Option(help="Only these of the suite's tasks, separated by commas.")
]
Seed = Annotated[int, typer.Option(help="Fixes forecast errors and every other draw.")]
Workers = Annotated[
    int | None, typer.Option(help="Local processes. One per core by default; 0 plays in this one.")
]
Ray = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Play on this running Ray cluster.")
]
Output = Annotated[
    Path, typer.Option("--output", "-o", help="The folder for results. A run resumes from it.")
]
Damage = Annotated[
    float | None,
    typer.Option(help="What the climate cost charges for a tonne of CO2, in $. By default 190."),
]
DeviationsFlag = Annotated[
    bool,
    typer.Option(
        "--deviations",
        help="Search for what each owner could gain by changing its loads alone. This takes a few "
        "hundred dispatches for each owner and episode.",
    ),
]
MarkdownFlag = Annotated[bool, typer.Option("--markdown", help="Print the tables as Markdown.")]


def command(
    scenario: Annotated[
        str | None, typer.Argument(help="A scenario's name, or the path of its file.")
    ] = None,
    suite: Annotated[
        str | None,
        typer.Option(help="In place of a scenario: v2, v2-validation, v1, or a suite's file."),
    ] = None,
    tasks: Tasks = None,
    policies: Annotated[str | None, typer.Option(help=POLICIES_HELP)] = None,
    objective: Annotated[
        str | None,
        typer.Option(help="cost (the default), or climate to score against climate+replan."),
    ] = None,
    carbon_damage_per_t: Damage = None,
    split: Split = None,
    episodes: Episodes = None,
    seed: Annotated[
        int | None, typer.Option(help="Fixes forecast errors and every other draw. By default 0.")
    ] = None,
    replan: Annotated[
        bool, typer.Option("--replan", help="Have every planner plan again at every step.")
    ] = False,
    foresight: Annotated[
        bool, typer.Option("--foresight", help="Give every planner the true future.")
    ] = False,
    reference: Annotated[
        str | None,
        typer.Option(
            help="The row whose saving counts as 100%. By default social, or climate+replan."
        ),
    ] = None,
    compare: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="Two rows to compare episode by episode, with an interval. It may be repeated. "
            "By default each row is compared with a suite's baselines, or else with the next best.",
        ),
    ] = None,
    deviations: DeviationsFlag = False,
    solver: Annotated[str, typer.Option(help="fast or ipopt.")] = "fast",
    workers: Workers = None,
    ray: Ray = None,
    output: Output = Path("runs/benchmark"),
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Play every episode again, even if it is stored.")
    ] = False,
    as_markdown: MarkdownFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Play policies on the same episodes, and compare them. Exits with 1 if an episode failed."""
    from cdr_env import load_scenario

    from ..benchmark.comparisons import compare_rows, read_pairs
    from ..benchmark.entries import read_entries, with_reference
    from ..benchmark.exports import export
    from ..benchmark.objectives import OBJECTIVES
    from ..benchmark.run import run_benchmark
    from ..benchmark.scores import run_suite, summarise_suite
    from ..benchmark.suite import SOLVER, read_suite
    from ..benchmark.summary import choose_reference, summarise
    from ..benchmark.tables import heading, make_tables
    from ..benchmark.task import make_task

    check_form(as_json, as_markdown)
    scoring: dict[str, Any] = {"deviations": deviations}
    if objective is not None:
        scoring["objective"] = check_choice("--objective", objective, tuple(OBJECTIVES))
    if carbon_damage_per_t is not None:
        scoring["carbon_damage_per_t"] = check_damage(carbon_damage_per_t, "--carbon-damage-per-t")
    if suite is not None:
        if scenario is not None:
            raise InputError(
                "expected a scenario or --suite, and not both; --tasks narrows a suite"
            )
        fixed = {"split": split, "seed": seed, "reference": reference}
        for option, given in (fixed | {"solver": None if solver == SOLVER else solver}).items():
            if given is not None:
                raise InputError(f"--{option}: a suite fixes it, so expected none with --suite")
        played = run_suite(
            read_suite(suite),
            policies,
            output / "episodes",
            tasks=tasks,
            episodes=episodes,
            replan=replan,
            foresight=foresight,
            workers=workers,
            ray_address=ray,
            fresh=fresh,
            compare=compare or (),
            **scoring,
        )
        results, pairs, summary = played.tasks, played.pairs, summarise_suite(played)
    elif scenario is None:
        raise InputError("expected a scenario, such as year39, or a suite, such as --suite v2")
    elif tasks is not None:
        raise InputError("--tasks: applies to a suite, and not to a scenario")
    else:
        chosen = OBJECTIVES[objective or "cost"]
        entries = read_entries(chosen.policies if policies is None else policies, replan, foresight)
        if objective == "climate" and reference is None:
            playing = [entry.name for entry in entries if entry.specs == (chosen.reference,)]
            entries = entries if playing else with_reference(entries, chosen.reference)
            reference = [*playing, chosen.reference.label][0]
        reference = choose_reference(entries, reference)
        pairs = read_pairs(compare or (), entries)
        task = make_task(load_scenario(scenario), split, episodes, seed or 0, solver, **scoring)
        results = {"": run_benchmark(task, entries, output / "episodes", workers, ray, fresh)}
        summary = summarise(results[""], reference)
    summary["comparisons"] = compare_rows(results, summary, pairs)
    print(f"Wrote {', '.join(export(results, summary, output))} to {output}", file=sys.stderr)
    conclude(summary, make_tables(summary), heading(summary), as_json, as_markdown)


def check_form(as_json: bool, as_markdown: bool) -> None:
    if as_json and as_markdown:
        raise InputError("expected --json or --markdown, and not both")


def conclude(
    summary: "Summary", tables: list["Table"], title: str, as_json: bool, as_markdown: bool
) -> None:
    """Print the results, and exit with 1 if any are missing."""
    from ..benchmark.text import markdown, show

    if as_json:
        print_json(summary)
    elif as_markdown:
        print(markdown(tables, title), end="")
    else:
        show(tables, title)
    if failed := sum(len(row["failures"]) for row in summary["policies"].values()):
        print(f"error: {failed} of the episodes failed", file=sys.stderr)
        raise typer.Exit(1)
