"""`cdr speed`"""

from dataclasses import asdict
from typing import Annotated, Any

import typer

from ..output import JsonFlag, print_json, print_table, progress

SCENARIOS = ("paper39", "year39")
PROFILED = ("year39", "grid118", "rts73")


def command(
    rounds: Annotated[int, typer.Option(min=1, help="Turns that each contender takes.")] = 8,
    quick: Annotated[
        bool, typer.Option("--quick", help="Time setpoints on paper39 alone.")
    ] = False,
    scenario: Annotated[
        str | None, typer.Option(help="Time setpoints on this scenario alone.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Time the environment against warm-started IPOPT, by its parts, and as the problem grows."""
    from ..studies import growth
    from ..studies.speed import COMPARISONS, take_turns, time_shares, views

    result: dict[str, Any] = {"comparisons": {}, "growth": {}, "shares": {}}
    comparisons = {scenario: lambda: views(scenario)} if scenario else COMPARISONS
    for name in progress(list(comparisons)[: 1 if quick else None], "Against IPOPT"):
        timings = take_turns(comparisons[name](), rounds, seconds=0.3)
        yardstick = timings["ipopt"].microseconds
        result["comparisons"][name] = {
            view: asdict(timing) | {"times_faster": yardstick / timing.microseconds}
            for view, timing in timings.items()
        }
    for name in progress([scenario] if scenario else [] if quick else PROFILED, "Shares of time"):
        result["shares"][name] = time_shares(name, rounds / 2, signals=["marginal", "price"])
    if not (quick or scenario):
        for name in progress(list(growth.GROWTH), "Growth"):
            timings = take_turns(growth.GROWTH[name](), rounds, seconds=0.2)
            sizes = {size: asdict(timing) for size, timing in timings.items()}
            result["growth"][name] = {"sizes": sizes, "exponent": growth.exponent(timings)}
        result["episode_mb"] = {name: growth.episode_megabytes(name) for name in SCENARIOS}
        result["first_step_seconds"] = {name: growth.first_step_seconds(name) for name in SCENARIOS}
    result["peak_mb"] = growth.peak_megabytes()
    (print_json if json else _print_tables)(result)


def _cells(timing: dict[str, Any]) -> list[str]:
    iterations = "" if timing["iterations"] is None else f"{timing['iterations']:.1f}"
    return [f"{timing['microseconds']:,.0f}", iterations, str(timing["fallbacks"])]


def _print_tables(result: Any) -> None:
    columns = ["µs a step", "Iterations", "Fallbacks"]
    for name, timed in result["comparisons"].items():
        rows = [
            [view, *_cells(each), f"{each['times_faster']:.0f}"] for view, each in timed.items()
        ]
        print_table(name, ["", *columns, "Times faster"], rows)
    if shares := result["shares"]:
        parts = next(iter(shares.values()))
        rows = [[part, *(f"{each[part]:.0%}" for each in shares.values())] for part in parts]
        print_table("Shares of a vector step, with marginal and price", ["", *shares], rows)
    for name, found in result["growth"].items():
        rows = [[size, *_cells(each)] for size, each in found["sizes"].items()]
        print_table(f"Growth: time ∝ {name}^{found['exponent']:.2f}", [name, *columns], rows)
    for name, megabytes in result.get("episode_mb", {}).items():
        seconds = result["first_step_seconds"][name]
        print(f"{name}: {megabytes:.2f} MB an episode, {seconds:.1f} s to the first step")
    if result["peak_mb"] is not None:
        print(f"Peak memory, IPOPT's models included: {result['peak_mb']:,.0f} MB")
