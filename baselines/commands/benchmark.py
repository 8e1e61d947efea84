"""`cdr benchmark`"""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from cdr_env.errors import InputError
from cdr_env.readers.yamlfile import parse_yaml

from ..output import JsonFlag, print_json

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
WorkerCount = Annotated[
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
SurpriseFlag = Annotated[
    bool, typer.Option("--surprise", help="Play each episode's loads again as truthful schedules.")
]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key of the scenario. It may be repeated."
    ),
]
Sweep = Annotated[
    str | None, typer.Option(metavar="KEY=A,B,C", help="Make one task for each value of this key.")
]
MarkdownFlag = Annotated[bool, typer.Option("--markdown", help="Print every table, as Markdown.")]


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
    workers: WorkerCount = None,
    ray: Ray = None,
    output: Output = Path("runs/benchmark"),
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Play every episode again, even if it is stored.")
    ] = False,
    as_markdown: MarkdownFlag = False,
    as_json: JsonFlag = False,
    changes: Changes = None,
    sweep: Sweep = None,
    surprise: SurpriseFlag = False,
) -> None:
    """Play policies on the same episodes, and compare them. Exits with 1 if an episode failed."""
    from ..report.tables import heading, make_tables
    from ..report.text import markdown
    from ..scoring import score

    check_form(as_json, as_markdown)
    results = score(
        policies, suite=suite, scenario=scenario, tasks=tasks, objective=objective,
        carbon_damage_per_t=carbon_damage_per_t, split=split, episodes=episodes, seed=seed,
        replan=replan, foresight=foresight, reference=reference, compare=compare or (),
        deviations=deviations, solver=solver, workers=workers, ray=ray, out=output, fresh=fresh,
        surprise=surprise, **read_changes(changes, sweep),
    )  # fmt: skip
    shown = markdown(make_tables(results.board), heading(results.board)) if as_markdown else ""
    conclude(results, shown or f"{results}\nThe report is {output / 'report.html'}\n", as_json)


def read_changes(changes: list[str] | None, sweep: str | None) -> dict[str, Any]:
    """Return `--set` and `--sweep` as the keywords of `score`."""

    def read(option: str, text: str, form: str) -> tuple[str, Any]:
        key, equals, value = text.partition("=")
        if not (key and equals):
            raise InputError(f"{option}: expected a key, = and a value, got {text!r}")
        return key, parse_yaml(form.format(value), f"{option} {key}")

    return {
        "overrides": dict(read("--set", text, "{}") for text in changes) if changes else None,
        "sweep": None if sweep is None else dict([read("--sweep", sweep, "[{}]")]),
    }


def check_form(as_json: bool, as_markdown: bool) -> None:
    if as_json and as_markdown:
        raise InputError("expected --json or --markdown, and not both")


def conclude(results: Any, text: str, as_json: bool) -> None:
    """Print the results, and exit with 1 if any are missing."""
    if as_json:
        print_json(results.summary)
    else:
        print(text, end="")
    if failed := sum(len(row.failures) for row in results.board.rows.values()):
        print(f"error: {failed} of the episodes failed", file=sys.stderr)
        raise typer.Exit(1)
