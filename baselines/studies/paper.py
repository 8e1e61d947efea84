"""The study of Chen, "Enhance Low-Carbon Power System Operation via Carbon-Aware Demand Response".

"Without C-DR" is the `nominal` policy and "with C-DR" is `kkt`, both as played on `paper39`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

import cdr_env
from cdr_env import ParallelEnv, Scenario
from cdr_env.arrays import Floats

from ..optimisers.iterative import Iterative
from ..output import progress
from ..play import make_env, play
from ..play.metrics import EpisodeResult, course_of, stacked
from ..policies import make_policy

KG_PER_MLB = 0.45359237e6
STUDIED = ("nominal", "iterative", "kkt", "social")
TRACE_ITERATIONS = 50
SETTLED_SHARE = 1e-3
"""Algorithm 1 counts as settled once its cost stays within this share of its last value."""
NEAR_SHARE = 0.01
PUBLISHED = {"cost": (13.7e6, 10.7e6), "emissions_mlb": (70.08, 68.34)}
"""The paper's own results without and with C-DR, on data that it does not give."""


class Day(NamedTuple):
    """One policy's day. Arrays have shape (T,)."""

    result: EpisodeResult
    mw_by_fuel: dict[str, Floats]
    renewable_mw: Floats
    renewable_available_mw: Floats
    flexible_mw: Floats
    emissions_kg: Floats


class Claim(NamedTuple):
    statement: str
    measured: str
    holds: bool


@dataclass(frozen=True, eq=False)
class Study:
    scenario: Scenario
    days: dict[str, Day]
    trace: Floats
    """Algorithm 1's cost by iteration, run past its default cap."""
    trace_without_radius: Floats

    @property
    def hours(self) -> Floats:
        """The hour at which each period starts."""
        return self.scenario.step_hours * np.arange(self.scenario.episode_steps, dtype=float)

    @property
    def kkt_planned_cost(self) -> float:
        planning = self.days["kkt"].result.planning
        assert planning is not None
        return planning.planned_cost


def run_study() -> Study:
    days = {}
    for name in progress(STUDIED, "Playing paper39"):
        policy = make_policy(name)
        env = make_env("paper39", policy)
        days[name] = _day(env, play(env, policy))
    env = cdr_env.parallel_env("paper39")
    env.reset(seed=0)
    settings = Iterative(tolerance_mw=0.0, max_iterations=TRACE_ITERATIONS)
    traces = (
        np.array(algorithm(env.outlook()).cost_by_iteration)
        for algorithm in (settings, replace(settings, radius_mw=np.inf))
    )
    return Study(env.scenario, days, *traces)


def claims(study: Study) -> list[Claim]:
    """Check each claim of the paper's results section, in the paper's order."""
    without, with_cdr = study.days["nominal"], study.days["kkt"]
    return [
        *_of_generation(study, without, with_cdr),
        *_of_flexible_load(study, without, with_cdr),
        *_of_totals(without, with_cdr),
        *_of_footprints(without.result, with_cdr.result),
        *_of_convergence(study),
    ]


def _day(env: ParallelEnv, result: EpisodeResult) -> Day:
    history, clean = stacked(env.history), env.scenario.generators.emission_kg_per_mwh == 0
    course = course_of(env.scenario, history)
    given_mw, most_mw = (mw[:, clean].sum(axis=1) for mw in (history.gen_mw, history.available_mw))
    by_period = given_mw, most_mw, course["flexible_mw"], history.emissions_kg
    return Day(result, course["mw_by_fuel"], *by_period)


def _lower(statement: str, template: str, before: float, after: float) -> Claim:
    return Claim(statement, template.format(before, after), bool(after < before))


def _of_generation(study: Study, without: Day, with_cdr: Day) -> list[Claim]:
    noon = int(np.argmin(np.abs(study.hours - 12)))
    before, after = without.renewable_mw[noon], with_cdr.renewable_mw[noon]
    available = with_cdr.renewable_available_mw[noon]
    flatter = [
        _lower(
            f"{fuel.capitalize()} generation is flatter",
            "standard deviation {:,.0f} → {:,.0f} MW",
            without.mw_by_fuel[fuel].std(),
            with_cdr.mw_by_fuel[fuel].std(),
        )
        for fuel in ("gas", "coal")
    ]
    return [
        *flatter,
        Claim(
            "Wind and solar give more at 12:00",
            f"{before:,.0f} → {after:,.0f} MW",
            bool(after > before),
        ),
        Claim(
            "Nothing is curtailed at 12:00",
            f"curtailment {available - before:,.0f} → {abs(available - after):,.0f} MW",
            bool(available - after < 1.0),
        ),
    ]


def _of_flexible_load(study: Study, without: Day, with_cdr: Day) -> list[Claim]:
    load_mw, hours = with_cdr.flexible_mw, study.hours
    before, after = (
        day.flexible_mw.sum() * study.scenario.step_hours for day in (without, with_cdr)
    )
    correlation = np.corrcoef(load_mw, with_cdr.renewable_available_mw)[0, 1]
    peaks = hours[load_mw > load_mw.max() - 1.0]
    neighbours = np.minimum(load_mw[:-2], load_mw[2:])
    troughs = hours[1:-1][load_mw[1:-1] < neighbours + 1.0]
    return [
        Claim(
            "Flexible loads take the same energy",
            f"{before:,.0f} → {after:,.0f} MWh",
            bool(np.isclose(before, after)),
        ),
        Claim(
            "Flexible load follows wind and solar",
            f"correlation {correlation:.2f} with what is available",
            bool(correlation > 0.5),
        ),
        Claim("Flexible load peaks at 12:00", f"highest at {_clock(peaks)}", 12 in peaks),
        Claim(
            "Flexible load dips at 4:00, 8:00 and 18:00",
            f"dips at {_clock(troughs)}",
            {4, 8, 18} <= set(troughs),
        ),
    ]


def _of_totals(without: Day, with_cdr: Day) -> list[Claim]:
    days = without, with_cdr
    return [
        _lower(
            "Cost falls (paper: {:.1f} → {:.1f} M$)".format(*np.divide(PUBLISHED["cost"], 1e6)),
            "{:.3f} → {:.3f} M$",
            *(day.result.cost / 1e6 for day in days),
        ),
        _lower(
            "Emissions fall (paper: {} → {} Mlb)".format(*PUBLISHED["emissions_mlb"]),
            "{:.2f} → {:.2f} Mlb",
            *(day.result.emissions_kg / KG_PER_MLB for day in days),
        ),
        _lower(
            "Emissions are flatter over the day",
            "standard deviation {:,.0f} → {:,.0f} t per period",
            *(day.emissions_kg.std() / 1000 for day in days),
        ),
    ]


def _of_footprints(without: EpisodeResult, with_cdr: EpisodeResult) -> list[Claim]:
    before, after = (np.array([*each.footprint_kg.values()]) for each in (without, with_cdr))
    lower, higher = (after < before - 1000).sum(), (after > before + 1000).sum()
    changes = after[before > 1000] / before[before > 1000] - 1
    return [
        Claim(
            "Users generally lower their footprints",
            f"{before.sum() / 1e6:.2f} → {after.sum() / 1e6:.2f} kt; of {len(before)} users, "
            f"{lower} lower and {higher} higher",
            bool(lower > len(before) / 2),
        ),
        Claim(
            "The reduction varies among users",
            f"changes from {changes.min():+.0%} to {changes.max():+.0%}",
            bool(np.ptp(changes) > 0.05),
        ),
    ]


def _of_convergence(study: Study) -> list[Claim]:
    trace, free = study.trace, study.trace_without_radius
    unsettled = np.flatnonzero(np.abs(trace / trace[-1] - 1) > SETTLED_SHARE)
    settled = int(unsettled.max(initial=-1)) + 1
    rises = int((np.diff(trace[:10]) > SETTLED_SHARE * trace[-1]).sum())
    gap = trace.min() / study.kkt_planned_cost - 1
    return [
        Claim(
            "Algorithm 1 oscillates, then converges within tens of iterations",
            f"its cost rises {rises} times in the first 10, and stays within "
            f"{SETTLED_SHARE:.1%} from iteration {settled}",
            rises > 0 and settled < len(trace) - 10,
        ),
        _lower(
            "The radius (7) damps the oscillation",
            "range of the last 10 costs {:,.0f} $ without it, {:,.0f} $ with it",
            np.ptp(free[-10:]),
            np.ptp(trace[-10:]),
        ),
        Claim(
            f"Algorithm 1 comes within {NEAR_SHARE:.0%} of the KKT value (our reading of a plot)",
            f"its best of {len(trace)} is {gap:.1%} above",
            bool(gap <= NEAR_SHARE),
        ),
    ]


def _clock(hours: Floats) -> str:
    return ", ".join(f"{hour:.0f}:00" for hour in hours)
