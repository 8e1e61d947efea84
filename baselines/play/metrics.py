"""What is measured of a played episode. Money is in $, and totals are over the episode."""

from collections.abc import Sequence
from copy import copy
from dataclasses import asdict, dataclass, field, make_dataclass
from typing import Any

import numpy as np

from cdr_env import Scenario
from cdr_env.arrays import Floats
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.measures import HISTORY, Measure, Period, measures
from cdr_env.simulation.planning import PlanningReader
from cdr_env.simulation.rates import user_rates

from ..optimisers.certificate import Certificate
from ..optimisers.response import regrets
from ..policies.planner import PlanRecord

FORMAT = 1
"""The version of `EpisodeResult.as_dict`."""
_REDUCED = [measure for measure in measures(HISTORY) if measure.reduction]
_DERIVED = (
    Measure("curtailment_mwh", "MWh", "system", HISTORY, title="curtailment"),
    Measure("losses_mwh", "MWh", "system", HISTORY, title="losses"),
    Measure("regret", "$", "user", HISTORY, title="regret"),
    Measure("others_footprint_kg", "kg", "system", HISTORY, title="others' footprint"),
    Measure("user_payment", "$", "system", HISTORY, title="users' payment"),
    Measure("others_payment", "$", "system", HISTORY, title="others' payment"),
)
TOTALS = {total.name: total for total in (*(each.total for each in _REDUCED), *_DERIVED)}
"""The totals of an episode. Those of users are given by agent, and any other is one number."""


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
    gap: dict[int, float] = field(default_factory=dict)
    """`equilibrium`'s, by the step at which each plan was made."""

    @property
    def uncertified_steps(self) -> list[int]:
        return [step for step, found in self.certificates.items() if not found.certified]


@dataclass(frozen=True, eq=False)
class EpisodeResult(make_dataclass("Totals", TOTALS, frozen=True, eq=False)):  # type: ignore[misc]
    """A played episode, with a field for each of `TOTALS` beside those below."""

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
    carbon_damage_per_t: float
    load_mw: dict[str, list[float]]
    planning: Planning | None
    generator_outage_hours: dict[str, float]
    """By name, for each generator that was out of service at some time."""
    branch_outage_hours: dict[str, float]
    draws: dict[str, float]
    """What the episode drew for the profiles that vary."""

    def as_dict(self) -> dict[str, Any]:
        own = {name: copy(value) for name, value in vars(self).items()}
        own["load_mw"] = {agent: loads.copy() for agent, loads in self.load_mw.items()}
        return {"format": FORMAT, **own, "planning": self.planning and asdict(self.planning)}


def measure_episode(batch: Batch, index: int, history: Period) -> dict[str, Any]:
    """Return what an ended episode tells of its `EpisodeResult`. `history` has time first."""
    scenario, hours, units = batch.scenario, batch.scenario.step_hours, batch.scenario.generators
    renewable = (units.availability_profile != 0) & (units.emission_kg_per_mwh == 0)
    unused_mw = np.maximum(history.available_mw - history.gen_mw, 0.0)
    totals = {each.total.name: each.reduce(getattr(history, each.name), hours) for each in _REDUCED}
    totals["curtailment_mwh"] = hours * unused_mw[:, renewable]
    totals |= {"losses_mwh": hours * history.losses_mw, "regret": _regrets(batch, index, history)}
    totals |= _who_gains(batch, history)

    def by_agent(values: Floats) -> dict[str, Any]:
        return dict(zip(batch.agents, values.tolist(), strict=True))

    fields: dict[str, Any] = {
        name: by_agent(values) if TOTALS[name].axis == "user" else float(values.sum())
        for name, values in totals.items()
    }
    for kind, own in {"generator": units.names, "branch": scenario.network.branch_names}.items():
        out = hours * (getattr(history, f"{kind}_in_service") == 0).sum(axis=0)
        if kind == "generator":  # a unit's exports are a second generator, which fails with it
            out[[each.element + 1 for each in scenario.outages if each.parts == 2]] = 0
        fields[f"{kind}_outage_hours"] = {own[k]: float(out[k]) for k in np.flatnonzero(out)}
    episode = int(batch.info["episode_index"][index, 0])
    return fields | {
        "scenario": scenario.name,
        "episode": episode,
        "episode_label": scenario.episode_labels[episode],
        "solver": batch.options.solver,
        "carbon_damage_per_t": batch.options.carbon_damage_per_t,
        "load_mw": by_agent(history.user_load_mw.T),
        "draws": {name: float(values[index]) for name, values in batch.draws.items()},
    }


def course_of(scenario: Scenario, history: Period) -> dict[str, Any]:
    """Return totals by period. The intensity is the plain mean over the users' buses."""
    fuels, buses = np.array(scenario.generators.fuels), [user.bus for user in scenario.users]
    summed = "emergency_mw", "load_mw", "charge_mw", "export_mw", "stored_kg"
    return {name: getattr(history, name).sum(axis=1) for name in summed} | {
        "mw_by_fuel": {f: history.gen_mw[:, fuels == f].sum(1) for f in scenario.generators.fuels},
        "flexible_mw": history.user_load_mw.sum(axis=1),
        "intensity_kg_per_mwh": history.intensity_kg_per_mwh[:, buses].mean(axis=1),
    }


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
        gap={step: plan.gap for step, plan in plans.items() if plan.gap is not None},
    )


def stacked(periods: Sequence[Period]) -> Period:
    """Return one record whose fields have time as a further first axis."""
    return Period._make(map(np.array, zip(*periods, strict=True)))


def _regrets(batch: Batch, index: int, history: Period) -> Floats:
    """A pool's regret is divided equally among its sites, as its rewards are."""
    users, load_mw = batch.model.user, history.user_load_mw
    intensity = history.intensity_kg_per_mwh[:, users["bus"]]
    prices = history.export_kg_per_mwh, history.tariff_per_mwh, history.export_price_per_mwh
    imports, exports = user_rates("intensity", users["carbon_weight"], intensity, *prices)
    owners = PlanningReader(batch, index).hindsight()
    of_owners = regrets(owners, owners.rates(imports, exports), owners.split(load_mw))
    return (of_owners / owners.terms["sites"])[owners.owner_of_site]


def _who_gains(batch: Batch, history: Period) -> dict[str, Floats]:
    """Return the accounts, by period and bus, of the users' net load and of all other load."""
    users_mwh = np.zeros_like(history.load_mw)
    np.add.at(
        users_mwh.T, batch.model.user["bus"], batch.scenario.step_hours * history.user_load_mw.T
    )
    others_mwh = batch.scenario.step_hours * history.load_mw - users_mwh
    return {
        "others_footprint_kg": others_mwh * history.intensity_kg_per_mwh,
        "user_payment": users_mwh * history.price_per_mwh,
        "others_payment": others_mwh * history.price_per_mwh,
    }
