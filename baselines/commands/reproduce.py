"""`cdr reproduce`"""

from pathlib import Path
from typing import Annotated

import typer

from cdr_env.errors import InputError

from ..output import JsonFlag, print_json, print_table


def command(
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The folder for the figures.")
    ] = Path("figures"),
    as_json: JsonFlag = False,
) -> None:
    """Run the paper's study on paper39, check its claims, and draw its figures."""
    from ..studies.paper import KG_PER_MLB, PUBLISHED, claims, run_study
    from ..studies.paper_figures import draw_figures

    try:
        output.mkdir(parents=True, exist_ok=True)
        study = run_study()
        figures = [str(path) for path in draw_figures(study, output)]
    except OSError as error:
        raise InputError(f"--output: expected a folder to write to, but {error}") from None
    results = {name: day.result for name, day in study.days.items()}
    if as_json:
        traces = {"with_radius": study.trace, "without_radius": study.trace_without_radius}
        print_json(
            {
                "policies": {name: result.as_dict() for name, result in results.items()},
                "published": PUBLISHED,
                "claims": [claim._asdict() for claim in claims(study)],
                "cost_by_iteration": traces,
                "figures": figures,
            }
        )
        return
    header = ["policy", "cost, M$", "as planned", "emissions, Mlb", "footprint, kt"]
    rows = (
        [
            name,
            f"{result.cost / 1e6:.5f}",
            f"{result.planning.planned_cost / 1e6:.5f}" if result.planning else "",
            f"{result.emissions_kg / KG_PER_MLB:.2f}",
            f"{sum(result.footprint_kg.values()) / 1e6:.2f}",
        ]
        for name, result in results.items()
    )
    print_table("paper39, as played", header, rows)
    verdicts = ([c.statement, c.measured, "yes" if c.holds else "no"] for c in claims(study))
    print_table("The paper's claims", ["claim", "measured", "holds"], verdicts)
    print("The paper's own data are not available, so its numbers are not reproduced.")
    print(f"Wrote {len(figures)} figures to {output}")
