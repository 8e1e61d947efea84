"""`cdr run`"""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cdr_env.atomic import write_atomically
from cdr_env.errors import InputError, check_choice
from cdr_env.simulation.options import check_damage

from ..output import JsonFlag, print_json, print_table, write_csv
from .benchmark import Damage, DeviationsFlag

if TYPE_CHECKING:
    from cdr_env import ParallelEnv, Scenario

    from ..metrics import EpisodeResult, Planning

POLICY_HELP = (
    "A built-in policy such as greedy, proportional or social, a trained policy's file or folder, "
    "or your own as module:object."
)


def command(
    scenario: Annotated[str, typer.Argument(help="A scenario's name, or the path of its file.")],
    policy: Annotated[str, typer.Option(help=POLICY_HELP)] = "nominal",
    episode: Annotated[
        int | None, typer.Option(help="From 0. By default the seed draws one for training.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Fixes forecast errors and every other draw.")] = 0,
    solver: Annotated[str, typer.Option(help="fast or ipopt.")] = "fast",
    replan: Annotated[
        bool, typer.Option("--replan", help="Have a planner plan again at every step.")
    ] = False,
    foresight: Annotated[
        bool, typer.Option("--foresight", help="Give a planner the true future.")
    ] = False,
    signal: Annotated[
        str | None,
        typer.Option(
            help="What greedy, iterative or proportional follows: intensity, average, marginal, "
            "price or climate."
        ),
    ] = None,
    carbon_damage_per_t: Damage = None,
    deviations: DeviationsFlag = False,
    gif: Annotated[
        Path | None, typer.Option(help="Draw the network in each period, into this GIF file.")
    ] = None,
    history: Annotated[
        Path | None, typer.Option(help="Write every period's figures into this folder, as tables.")
    ] = None,
    history_format: Annotated[
        str | None, typer.Option(help="csv (the default) or parquet.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Play one episode with a policy, and report its costs, emissions and footprints."""
    from contextlib import redirect_stdout

    from cdr_env import load_scenario

    from ..benchmark.facts import check_overlap, count_overlap
    from ..deviations import check_searchable, deviation_gains
    from ..film import film
    from ..planner import Planner
    from ..play import make_env, play
    from ..policies.registry import read_spec

    _check_history(history, history_format)
    options: dict[str, Any] = {"solver": solver}
    if carbon_damage_per_t is not None:
        options["carbon_damage_per_t"] = check_damage(carbon_damage_per_t, "--carbon-damage-per-t")
    with redirect_stdout(sys.stderr):  # a user's policy may print
        spec = read_spec(policy, "intensity" if signal is None else signal, replan, foresight)
        if signal and spec.followed_signal not in (signal, None):
            other = f"{spec.source}+{signal}"
            print(f"warning: {policy} follows the {spec.followed_signal}; did you mean {other}?")
        made = spec.make(solver)
        loaded = load_scenario(scenario)
        if deviations:
            check_searchable(loaded)
        if gif is None:
            env = make_env(loaded, made, **options)
            result = play(env, made, episode, seed)
        else:
            env, result = film(gif, loaded, made, episode, seed, **options)
    if history is not None:
        _write_history(env, history, history_format or "csv")
    gains = deviation_gains(loaded, result) if deviations else {}
    seen = count_overlap([check_overlap(spec, made, loaded, [result.episode])])
    if result.planning and (steps := result.planning.uncertified_steps):
        print(f"warning: the plans made at steps {steps} failed their certificate", file=sys.stderr)
    if as_json:
        played = {"policy": policy, "signal": spec.signal or spec.followed_signal}
        searched = {"deviation_gain": gains} if gains else {}
        print_json(played | {"replan": spec.replan} | seen | result.as_dict() | searched)
        return
    marks = [f"following {signal}"] * (signal not in (None, "intensity")) + ["replanning"] * replan
    marks += ["WITH FORESIGHT"] * result.foresight
    episode_name = f"episode {result.episode} ({result.episode_label})"
    print(", ".join([result.scenario, episode_name, f"seed {seed}", policy, *marks]))
    print(f"Solver: {solver}, {result.solves} solves, {result.fallbacks} fell back to IPOPT")
    _print_system(result, loaded)
    _print_conditions(result)
    _print_users(result, loaded, gains)
    if result.planning:
        _print_planning(result.planning)
    if isinstance(made, Planner) and (method := made.records[0].plan.method):
        print(f"Method of planning: {method}")


def _check_history(folder: Path | None, kind: str | None) -> None:
    if kind is not None:
        check_choice("--history-format", kind, ("csv", "parquet"))
        if folder is None:
            raise InputError("--history-format: it needs --history, the folder to write into")
    if folder is not None and os.path.exists(folder) and not os.path.isdir(folder):
        raise InputError(f"--history: expected a folder, got the file {folder}")


def _write_history(env: ParallelEnv, folder: Path, kind: str) -> None:
    """An empty table is written too, so that none is left from another run."""
    for name, table in env.history_tables().items():
        if kind == "csv":
            flat = table.reset_index()
            write_csv(folder / f"{name}.csv", [flat.columns, *flat.itertuples(index=False)])
        else:
            write_atomically(folder / f"{name}.parquet", table.to_parquet())


def _print_system(result: EpisodeResult, scenario: Scenario) -> None:
    beside = {
        "device cost, $": sum(result.device_cost.values()),
        "discomfort, $": sum(result.discomfort.values()),
        "total cost, $": result.total_cost,
    }
    totals = {
        "cost, $": result.cost,
        "  fuel": result.fuel_cost,
        "  carbon": result.carbon_cost,
        "  emergency": result.emergency_cost,
        **({"  wear": result.wear_cost} if scenario.storage else {}),
        **(beside if scenario.has_device_cost else {}),
        f"climate cost at {result.carbon_damage_per_t:g} $/t, $": result.climate_cost,
        "emissions, t": result.emissions_kg / 1000,
        "curtailment, MWh": result.curtailment_mwh,
        "losses, MWh": result.losses_mwh,
        "emergency supply, MWh": result.emergency_mwh,
        "spill, MWh": result.spill_mwh,
        "reactive emergency, Mvarh": result.emergency_mvarh,
        "announcement gap, MWh": sum(result.announcement_gap_mwh.values()),
        "announcement error, MWh": sum(result.announcement_error_mwh.values()),
    }
    print_table("System", ["", "total"], ([name, _cell(value)] for name, value in totals.items()))


def _print_conditions(result: EpisodeResult) -> None:
    if hours := [*result.generator_outage_hours.items(), *result.branch_outage_hours.items()]:
        print_table("Outages", ["element", "hours out"], ([k, f"{h:g}"] for k, h in hours))
    if draws := result.draws.items():
        print_table("Draws", ["profile", "value"], ([name, f"{x:.4g}"] for name, x in draws))


def _print_users(result: EpisodeResult, scenario: Scenario, gains: dict[str, float]) -> None:
    from cdr_env.scenario.summary import MOST_LISTED, user_groups

    by_agent = {
        "footprint, t": {agent: kg / 1000 for agent, kg in result.footprint_kg.items()},
        "bill, $": result.bill,
        **({"device cost, $": result.device_cost} if scenario.has_device_cost else {}),
        "comfort violation": result.comfort_violation,
        "regret, $": result.regret,
        **({"deviation gain, $": gains} if gains else {}),
    }
    by_store = {
        "charged, MWh": result.charge_mwh,
        "exported, MWh": result.export_mwh,
        "carbon stored at the end, t": {agent: kg / 1000 for agent, kg in result.stored_kg.items()},
    }
    users, groups = scenario.users, user_groups(scenario)
    stores = {
        label: own
        for label, own in groups.items()
        if any(users[u].dynamics.is_storage for u in own)
    }
    first = "agent" if len(users) <= MOST_LISTED else "bus: kind (agents)"
    for title, shown, columns in (("Users", groups, by_agent), ("Stores", stores, by_store)):
        rows = [
            [label, *(_cell(sum(each[users[u].name] for u in own)) for each in columns.values())]
            for label, own in shown.items()
        ]
        if rows:
            print_table(title, [first, *columns], rows)


def _print_planning(planning: Planning) -> None:
    print(
        f"Plans: {planning.plans}, in {planning.cpu_seconds:.2f} s of CPU, at a planned cost of "
        f"{planning.planned_cost:,.2f} $"
    )
    if planning.cost_by_iteration:
        solves = sum(map(len, planning.cost_by_iteration.values()))
        print(f"Iterations: {solves}, of which {planning.fallbacks} fell back to IPOPT")
    if found := planning.certificates.values():
        print(
            f"Certified: {sum(each.certified for each in found)} of {len(found)}. At worst, regret "
            f"is {max(each.regret_share for each in found):.4%} and the power flow residual "
            f"{max(each.imbalance_mva for each in found):.1e} MVA. Each optimum is local."
        )


def _cell(value: float) -> str:
    return f"{round(value, 2) + 0.0:,.2f}"
