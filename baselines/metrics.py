"""What is measured of a played episode. Money is in $, and totals are over the episode."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from cdr_env import ParallelEnv
from cdr_env.arrays import Floats
from cdr_env.simulation.measures import HISTORY, measures
from cdr_env.simulation.options import DEFAULT_CARBON_DAMAGE_PER_T
from cdr_env.simulation.outlook import user_rates

from .optimisers.certificate import Certificate
from .planner import PlanRecord

FORMAT = 1
"""The version of `EpisodeResult.as_dict`."""
STEP_LENGTHS = (1e9, 1e6, 1e3)
"""In units of an owner's power range. Each step removes the rounding error of the one before."""


@dataclass(frozen=True)
class Planning:
    """What a planner expected, and what it took."""

    planned_cost: float
    """Each period's cost in the plan that was in force when it was played."""
    cpu_seconds: float
    plans: int
    fallbacks: int
    """Of the planner's own dispatch solves."""
    certificates: dict[int, Certificate]
    """`kkt`'s, by the step at which each plan was made."""
    cost_by_iteration: dict[int, tuple[float, ...]]
    """`iterative`'s convergence traces, likewise."""
    method: str | None = None
    """How `social` or `climate` made its plans: "exact" or "gradient"."""

    @property
    def uncertified_steps(self) -> list[int]:
        return [step for step, found in self.certificates.items() if not found.certified]


@dataclass(frozen=True, eq=False)
class EpisodeResult:
    scenario: str
    episode: int
    episode_label: str
    seed: int
    foresight: bool
    """The policy was given the true future, so it does not compare with those that were not."""
    solver: str
    solves: int
    fallbacks: int
    """The environment's solves that the fast solver left to IPOPT."""

    cost: float
    """(4a): the sum of the next three, and `wear_cost`."""
    fuel_cost: float
    carbon_cost: float
    emergency_cost: float
    emissions_kg: float
    curtailment_mwh: float
    """Available and unused, at emission-free generators that follow a profile."""
    losses_mwh: float
    emergency_mwh: float
    spill_mwh: float
    emergency_mvarh: float
    """Reactive supply plus reactive spill."""

    # By agent
    footprint_kg: dict[str, float]
    bill: dict[str, float]
    comfort_violation: dict[str, float]
    """Hours times the distance of the device's state from its limits."""
    regret: dict[str, float]
    """How much lower (2a) could have been at the realised intensities, tariffs and weather.

    It can be negative only for a user who left its comfort band.
    """
    load_mw: dict[str, list[float]]

    planning: Planning | None

    # By agent again
    device_cost: dict[str, float] = field(default_factory=dict)
    """Wear, and unmet work."""
    discomfort: dict[str, float] = field(default_factory=dict)
    """What `comfort_violation` is charged."""
    charge_mwh: dict[str, float] = field(default_factory=dict)
    export_mwh: dict[str, float] = field(default_factory=dict)
    stored_kg: dict[str, float] = field(default_factory=dict)
    """At the episode's end."""

    announcement_gap_mwh: dict[str, float] = field(default_factory=dict)
    """How far the loads lay from what the dispatch one step earlier had assumed for them."""
    announcement_error_mwh: dict[str, float] = field(default_factory=dict)
    """The same for the furthest that any earlier step's dispatch, but not the reset's, assumed."""

    wear_cost: float = 0.0
    """The wear of the operator's batteries."""
    total_cost: float = 0.0
    """`cost`, plus all users' `device_cost` and `discomfort`."""
    climate_cost: float = 0.0
    """`total_cost`, with emissions charged at the next field in place of the carbon price."""
    carbon_damage_per_t: float = DEFAULT_CARBON_DAMAGE_PER_T

    generator_outage_hours: dict[str, float] = field(default_factory=dict)
    """By name, for each generator that was out of service at some time."""
    branch_outage_hours: dict[str, float] = field(default_factory=dict)
    draws: dict[str, float] = field(default_factory=dict)
    """What the episode drew for the profiles that vary."""

    def as_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, **asdict(self)}


def _reduced(env: ParallelEnv, *axes: str) -> dict[str, Floats]:
    """Reduce over time every measure with one of these axes that has a reduction."""
    return {
        measure.total_name: measure.reduce(series(env, measure.name), env.scenario.step_hours)
        for measure in measures(HISTORY, *axes)
        if measure.reduction
    }


def system_totals(env: ParallelEnv) -> dict[str, Any]:
    hours, units = env.scenario.step_hours, env.scenario.generators
    renewable = (units.availability_profile != 0) & (units.emission_kg_per_mwh == 0)
    unused_mw = np.maximum(series(env, "available_mw") - series(env, "gen_mw"), 0.0)
    totals = _reduced(env, "system", "bus") | {
        "curtailment_mwh": hours * unused_mw[:, renewable],
        "losses_mwh": hours * series(env, "losses_mw"),
    }
    damage = {"carbon_damage_per_t": env.options.carbon_damage_per_t}
    return {name: float(values.sum()) for name, values in totals.items()} | damage


def user_totals(env: ParallelEnv) -> dict[str, Any]:
    columns = _reduced(env, "user")
    columns |= {"regret": _regrets(env), "load_mw": series(env, "user_load_mw").T}
    return {
        name: dict(zip(env.possible_agents, values.tolist(), strict=True))
        for name, values in columns.items()
    }


def conditions_met(env: ParallelEnv) -> dict[str, Any]:
    """Return the episode's outages and draws, which are the same under every policy."""
    scenario, met = env.scenario, {"draws": env.draws}
    names = {"generator": scenario.generators.names, "branch": scenario.network.branch_names}
    for kind, own in names.items():
        hours = scenario.step_hours * (series(env, f"{kind}_in_service") == 0).sum(axis=0)
        if kind == "generator":  # a unit's exports are a second generator, which fails with it
            hours[[each.element + 1 for each in scenario.outages if each.parts == 2]] = 0
        met[f"{kind}_outage_hours"] = {own[k]: float(hours[k]) for k in np.flatnonzero(hours)}
    return met


def summarise_planning(records: Sequence[PlanRecord], steps: int) -> Planning:
    ends = [record.step for record in records[1:]] + [steps]
    in_force = (r.plan.cost[: end - r.step] for r, end in zip(records, ends, strict=True))
    plans = {record.step: record.plan for record in records}
    return Planning(
        planned_cost=float(sum(costs.sum() for costs in in_force)),
        cpu_seconds=sum(record.cpu_seconds for record in records),
        plans=len(records),
        fallbacks=sum(plan.fallbacks for plan in plans.values()),
        certificates={step: plan.certificate for step, plan in plans.items() if plan.certificate},
        cost_by_iteration={
            step: plan.cost_by_iteration for step, plan in plans.items() if plan.cost_by_iteration
        },
        method=records[0].plan.method,
    )


def series(env: ParallelEnv, name: str) -> Floats:
    """Return one field of the history, with time as the first axis."""
    return np.array([getattr(period, name) for period in env.history])


def _regrets(env: ParallelEnv) -> Floats:
    """A pool's regret is divided equally among its sites, as its rewards are."""
    scenario, load_mw = env.scenario, series(env, "user_load_mw")
    users = scenario.users
    imports, exports = user_rates(
        "intensity",
        np.array([user.carbon_weight for user in users]),
        series(env, "intensity_kg_per_mwh")[:, [user.bus for user in users]],
        *(series(env, f"{name}_per_mwh") for name in ("export_kg", "tariff", "export_price")),
    )
    owners = env.planning.hindsight()
    cost, played = owners.rates(imports, exports), owners.split(load_mw)
    owner = owners.owner_of_site[owners.sites]

    def largest(values: Floats) -> Floats:
        return np.maximum.reduceat(np.abs(values).max(axis=0), owners.first_part[:-1])[owner]

    # The projection of a long enough step against the cost is an optimum of the programme.
    best, range_mw = played, largest(owners.parts["high"] - owners.parts["low"])
    for length in STEP_LENGTHS:
        best = owners.nearest(best - length * range_mw * cost / np.maximum(largest(cost), 1e-12))
    regrets = np.bincount(owner, np.sum(cost * (played - best), axis=0)) / owners.terms["sites"]
    return scenario.step_hours * regrets[owners.owner_of_site]
