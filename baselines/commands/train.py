"""`cdr train`"""

import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress

from cdr_env import InputError, load_scenario
from cdr_env.simulation.options import DEFAULT_CARBON_DAMAGE_PER_T, REWARDS

from ..days import selection_split
from ..output import JsonFlag, print_json, print_table
from ..policies.curves import CurvePoint
from ..policies.learned import Header
from ..training.settings import ALGORITHMS, Settings, make_settings
from .benchmark import Damage

EXTRA = ("stable_baselines3", "torch", "tensorboard")


def command(
    scenario: Annotated[
        list[str], typer.Argument(help="A scenario's name or file. Several share one policy.")
    ],
    algo: Annotated[
        str | None, typer.Option(help=f"One of {', '.join(ALGORITHMS)}. By default the first.")
    ] = None,
    reward: Annotated[
        str | None, typer.Option(help=f"One of {', '.join(REWARDS)}. By default the algorithm's.")
    ] = None,
    carbon_damage_per_t: Damage = None,
    action: Annotated[
        str | None,
        typer.Option(help="setpoint (the default), or schedule (mappo's) to announce a plan too."),
    ] = None,
    central: Annotated[
        bool | None,
        typer.Option(
            "--central/--shared",
            help="One agent that sets every load, or (the default) one policy for all users.",
        ),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="0 by default.")] = None,
    steps: Annotated[int | None, typer.Option(help="How many decisions to learn from.")] = None,
    settings: Annotated[
        Path | None,
        typer.Option(help="Changes to the tuned settings: a YAML file, or many_agents."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The run's folder. By default one is named under runs/.")
    ] = None,
    threads: Annotated[int, typer.Option(help="For the environment. The result is the same.")] = 1,
    as_json: JsonFlag = False,
    track: Annotated[
        str | None,
        typer.Option(
            help="blind, intensity or informed: train on that track's observations, with "
            "setpoints, for the least climate cost."
        ),
    ] = None,
) -> None:
    """Train a policy. Give the same command again to resume a run that was stopped."""
    options: dict[str, Any] = {
        "track": track,
        "algo": algo,
        "reward": reward,
        "carbon_damage_per_t": carbon_damage_per_t,
        "action": action,
        "central": central,
        "seed": seed,
        "steps": steps,
    }
    folder = out or _default_folder(scenario, make_settings(settings, **options), track)
    chosen = make_settings(settings, folder, **options)
    loaded = [load_scenario(each) for each in scenario]
    if missing := [name for name in EXTRA if find_spec(name) is None]:
        raise InputError(f"training needs {', '.join(missing)}: in a clone, pip install '.[train]'")
    from ..training.run import train

    splits = {each.name: selection_split(each) for each in loaded}
    for name in (name for name, split in splits.items() if split != "validation"):
        _say(f"warning: {name} has no validation split, so training episodes choose the best")
    try:
        with _progress(folder) as report:
            words = _spelled_out(scenario, chosen, settings, track)
            policy = train(loaded, chosen, folder, words, threads, report)
    except KeyboardInterrupt:
        _say(f"Stopped. The same command resumes from the last checkpoint in {folder}")
        raise typer.Exit(130) from None
    _print_result(policy.header, folder, ", ".join(dict.fromkeys(splits.values())), as_json)


def _default_folder(scenarios: list[str], chosen: Settings, track: str | None) -> Path:
    parts = [Path(each).stem for each in scenarios] + ([track] if track else [])
    parts += [chosen.algo, chosen.reward]
    parts += ["central"] if chosen.central else ["schedule"] if chosen.action == "schedule" else []
    return Path("runs") / "-".join([*parts, f"seed{chosen.seed}"])


def _spelled_out(
    scenarios: list[str], chosen: Settings, file: Path | None, track: str | None
) -> str:
    words = ["cdr", "train", *scenarios] + (["--track", track] if track else [])
    for option in ("algo", "reward", "action", "seed", "steps"):
        words += [f"--{option}", str(getattr(chosen, option))]
    if chosen.carbon_damage_per_t != DEFAULT_CARBON_DAMAGE_PER_T:
        words += ["--carbon-damage-per-t", str(chosen.carbon_damage_per_t)]
    words += ["--central"] if chosen.central else []
    return shlex.join(words if file is None else [*words, "--settings", str(file)])


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def _progress(folder: Path) -> Iterator[Callable[..., None]]:
    """A bar on a terminal, and anywhere a line for each validation."""
    console, shown = Console(stderr=True), 0
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Training", total=None)

        def report(done: int, total: int, curve: list[CurvePoint]) -> None:
            nonlocal shown
            if not shown:
                _say(f"Resuming {folder} at step {done:,}" if done else f"Training in {folder}")
                bar.reset(task, total=total, completed=done)
            if shown < len(curve):
                shown = len(curve)
                _say(f"step {done:,} of {total:,}: objective {curve[-1].objective:,.0f} $")
            bar.update(task, completed=done)

        yield report


def _print_result(header: Header, folder: Path, split: str, as_json: bool) -> None:
    first, last = header.curve[0], header.curve[-1]
    best = next(point for point in header.curve if point.steps == header.steps)
    if as_json:
        run = {"folder": str(folder), "scenario": header.scenario, "command": header.command}
        run |= {"selection_split": split}
        curve = [point.model_dump() for point in header.curve]
        print_json({**run, "settings": header.settings, "best": best.model_dump(), "curve": curve})
        return
    rows = []
    for name, p in {"untrained": first, "best": best, "last": last}.items():
        values = p.steps, p.objective, p.cost, p.emissions_kg / 1e3, p.footprint_kg / 1e3
        rows.append([name, *(f"{value:,.0f}" for value in values)])
    objective = "objective, weighted" if ", " in header.scenario else "objective, $"
    columns = ["policy", "steps", objective, "cost, $", "emissions, t", "footprint, t"]
    print_table(f"Means per episode ({split})", columns, rows)
    print(f"Trained in {last.cpu_seconds:,.0f} s of CPU. Play the best with --policy {folder}")
