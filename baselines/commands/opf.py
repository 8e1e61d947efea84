"""`cdr opf`"""

from typing import Annotated, Any

import typer

from cdr_env.errors import InputError, check_choice

from ..output import JsonFlag, print_json, print_table


def command(
    case: Annotated[
        str,
        typer.Argument(
            help="A pandapower .json, a MATPOWER .m or .mat, or a bundled network such as case39."
        ),
    ],
    solver: Annotated[str, typer.Option(help="fast or ipopt.")] = "fast",
    as_json: JsonFlag = False,
) -> None:
    """Solve the AC optimal power flow of a network as it stands."""
    from cdr_env.dispatch.dispatcher import SOLVERS
    from cdr_env.dispatch.opf import solve_opf
    from cdr_env.readers.networks.sources import load_case, typed_source

    check_choice("--solver", solver, SOLVERS)
    loaded = load_case(typed_source(case))
    try:
        result = solve_opf(loaded, solver)
    except InputError as error:
        raise InputError(f"{case}: {error}") from None

    dispatch, network, names = result.dispatch, loaded.network, loaded.network.bus_names
    summary = {
        "cost": result.cost,
        "objective": result.objective,
        "solver": result.solver,
        "fast_iterations": result.fast_iterations,
        "demand_mw": sum(load.p_mw for load in loaded.loads),
        "branch_losses_mw": float((dispatch.p_from_mw + dispatch.p_to_mw).sum()),
    }
    units = {
        "gen_names": [unit.name for unit in loaded.units],
        "gen_bus": [names[unit.bus] for unit in loaded.units],
        "gen_mw": dispatch.gen_mw[0],
        "gen_mvar": dispatch.gen_mvar[0],
    }
    dc = [line.branch for line in network.dc_lines]
    lines = {
        "dc_line_names": [network.branch_names[branch] for branch in dc],
        "dc_from_bus": [names[bus] for bus in network.from_bus[dc]],
        "dc_to_bus": [names[bus] for bus in network.to_bus[dc]],
        "dc_sent_mw": dispatch.p_from_mw[0, dc],
        "dc_delivered_mw": -dispatch.p_to_mw[0, dc],
    }
    if as_json:
        buses = {
            "bus_names": names,
            "vm_pu": dispatch.vm_pu[0],
            "va_degree": dispatch.va_degree[0],
            "price_per_mwh": dispatch.price[0, :, 0],
        }
        print_json({"case": case, **summary, **buses, **units, **lines})
        return
    print_table("Units", ["name", "bus", "MW", "Mvar"], _rows(units))
    if dc:
        print_table("DC lines", ["name", "from", "to", "MW sent", "MW delivered"], _rows(lines))
    print_table(case, ["result", "value"], ([key, _cell(v)] for key, v in summary.items()))


def _rows(columns: dict[str, Any]) -> list[list[str]]:
    return [[*map(_cell, row)] for row in zip(*columns.values(), strict=True)]


def _cell(value: object) -> str:
    return f"{value:,.3f}" if isinstance(value, float) else str(value)
