"""`cdr run`"""

import os
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from cdr_env import ParallelEnv, Scenario, load_scenario
from cdr_env.atomic import write_atomically
from cdr_env.errors import InputError, check_choice
from cdr_env.scenario.summary import MOST_LISTED, user_groups
from cdr_env.simulation.options import check_damage
from cdr_env.simulation.signal_table import SIGNALS

from ..days import count_overlap, days_of
from ..output import JsonFlag, print_json, print_table, write_csv
from .benchmark import Damage, DeviationsFlag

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
        typer.Option(help=f"What a policy follows: {', '.join(SIGNALS)} or module:object."),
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
    from ..play import make_env, play
    from ..play.deviations import check_searchable, deviation_gains
    from ..play.film import write_film
    from ..policies.description import describe
    from ..policies.registry import read_spec

    _check_history(history, history_format)
    if gif is not None and (os.path.isdir(gif) or not os.path.isdir(gif.parent)):
        raise InputError(f"--gif: expected a file in a folder that exists, got {gif}")
    options: dict[str, Any] = {"solver": solver}
    if carbon_damage_per_t is not None:
        options["carbon_damage_per_t"] = check_damage(carbon_damage_per_t, "--carbon-damage-per-t")
    with redirect_stdout(sys.stderr):  # a user's policy may print
        spec = read_spec(policy, "intensity" if signal is None else signal, replan, foresight)
        if signal and spec.followed_signal not in (signal, None):
            other = f"{spec.source}+{signal}"
            print(f"warning: {policy} follows the {spec.followed_signal}; did you mean {other}?")
        loaded, frames = load_scenario(scenario), list[Any]()
        made = (own := spec.for_scenario(loaded)).make(solver)
        description = describe(own, made, loaded, **options)
        if deviations:
            check_searchable(loaded)
        env = make_env(loaded, made, render_mode=gif and "rgb_array", **options)
        result = play(env, made, episode, seed, lambda _: frames.append(env.render()))
    if gif is not None:
        write_film(gif, frames)
    if history is not None:
        _write_history(env, history, history_format or "csv")
    gains = deviation_gains(loaded, result) if deviations else {}
    seen = count_overlap([description.overlap({result.episode: days_of(loaded, [result.episode])})])
    if result.planning and (steps := result.planning.uncertified_steps):
        print(f"warning: the plans made at steps {steps} failed their certificate", file=sys.stderr)
    played = {"policy": policy, "signal": spec.signal or spec.followed_signal}
    searched = {"deviation_gain": gains} if gains else {}
    keys = played | {"replan": spec.replan} | seen | result.as_dict() | searched
    if as_json:
        print_json(keys)
        return
    episode_name = f"episode {result.episode} ({result.episode_label})"
    marks = [result.scenario, episode_name, f"seed {seed}", spec.label]
    print(", ".join([*marks, "WITH FORESIGHT"] if result.foresight else marks))
    print(f"Solver: {solver}, {result.solves} solves, {result.fallbacks} fell back to IPOPT")
    _print_totals(keys, loaded)
    if result.planning:
        _print_planning(result.planning)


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


def _print_totals(keys: dict[str, Any], scenario: Scenario) -> None:
    """Print the totals that are not zero: the system's, and then the users'."""
    from ..report.tables import SHOWN, in_shown_unit

    system, by_group, groups = [], {}, user_groups(scenario)
    for name, measure in SHOWN.items():
        (title, scale), value = in_shown_unit(measure), keys.get(name, 0)
        each = list(value.values()) if isinstance(value, dict) else [value]
        if any(each):
            system.append([title, _cell(scale * sum(each))])
        if any(each) and measure.axis == "user":
            by_group[title] = [_cell(scale * sum(each[u] for u in own)) for own in groups.values()]
    print_table(f"Totals, with carbon at {keys['carbon_damage_per_t']:g} $/t", ["", "sum"], system)
    if hours := [*keys["generator_outage_hours"].items(), *keys["branch_outage_hours"].items()]:
        print_table("Outages", ["element", "hours out"], ([k, f"{h:g}"] for k, h in hours))
    if draws := keys["draws"].items():
        print_table("Draws", ["profile", "value"], ([name, f"{x:.4g}"] for name, x in draws))
    first = "agent" if len(scenario.users) <= MOST_LISTED else "bus: kind (agents)"
    print_table("Users", [first, *by_group], zip(groups, *by_group.values(), strict=True))


def _print_planning(planning: Any) -> None:
    print(
        f"Plans: {planning.plans}, in {planning.cpu_seconds:.2f} s of CPU, at a planned cost of "
        f"{planning.planned_cost:,.2f} $"
    )
    if planning.method:
        print(f"Method of planning: {planning.method}")
    if gaps := planning.gap.values():
        print(f"Gap to an equilibrium: {planning.gap[0]:.1%} at first, and {max(gaps):.1%} at most")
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
