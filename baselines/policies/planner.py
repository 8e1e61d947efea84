"""An optimiser as a policy: it plans the horizon, announces the plan, and follows it."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from cdr_env import ParallelEnv
from cdr_env.arrays import Floats
from cdr_env.dispatch.problem import blank_dispatch
from cdr_env.simulation.outlook import Outlook

from ..optimisers.plan import Optimiser, Plan

SETTLED_MW = 1e-8
MOST_PROJECTIONS = 2000


@dataclass(frozen=True, eq=False)
class PlanRecord:
    step: int
    """The period in which the plan was made, and with which it starts."""
    plan: Plan
    cpu_seconds: float


class Planner:
    """A policy that plans the horizon with an optimiser, and announces the plan as schedules.

    It plans at reset and whenever its plan runs out. It knows `env.outlook()` and nothing else.

    Args:
        optimiser: A function `(outlook, start_mw) -> Plan`. `start_mw` is the rest of the last
            plan, shape (T, users), or None if there is none.
        replan: Whether to plan again at every step.
        foresight: Whether to plan on the true future in place of the forecasts.
        setpoints: Whether to give only the present period's loads, and announce nothing.
    """

    env_options = MappingProxyType({"action": "schedule"})

    def __init__(
        self,
        optimiser: Optimiser,
        replan: bool = False,
        foresight: bool = False,
        setpoints: bool = False,
    ) -> None:
        self.optimiser, self.replan, self.foresight = optimiser, replan, foresight
        if setpoints:
            self.env_options = MappingProxyType({"action": "setpoint"})
        self.records: list[PlanRecord] = []
        """The plans of the current episode."""

    def reset(self, env: ParallelEnv, seed: int | None) -> None:
        self.records = []

    def act(self, env: ParallelEnv, observations: Mapping[str, np.ndarray]) -> dict[str, Floats]:
        outlook = env.outlook(self.foresight)
        if outlook.step == 0:
            self.records = []
        load_mw = self._rest_of_plan(outlook)
        if load_mw is None or self.replan:
            if not self.records:
                _load_compiled_code(outlook)
            started = time.process_time()
            plan = self.optimiser(outlook, load_mw)
            self.records.append(PlanRecord(outlook.step, plan, time.process_time() - started))
            load_mw = plan.load_mw
        if self.foresight:
            # Devices check schedules on the forecasts, so the later periods must yield.
            load_mw = carry_on(env.outlook(), load_mw[:1], load_mw)
        return env.actions_for(load_mw)

    def _rest_of_plan(self, outlook: Outlook) -> Floats | None:
        """What is left of the last plan, carried on to the horizon's end: (T, users)."""
        if not self.records:
            return None
        last = self.records[-1]
        left_mw = last.plan.load_mw[outlook.step - last.step :]
        if not len(left_mw):
            return None
        return carry_on(outlook, left_mw, outlook.default_mw)


def _load_compiled_code(outlook: Outlook) -> None:
    """Load the compiled code first, so that it is not timed as planning."""
    load_mw, owners = outlook.default_mw, outlook.all_owners
    owners.nearest(owners.split(owners.project(load_mw)))
    outlook.account(load_mw, blank_dispatch(outlook.system, len(load_mw)))


def carry_on(outlook: Outlook, planned_mw: Floats, schedule: Floats) -> Floats:
    """`schedule` (T, users) made feasible, with its start as near to `planned_mw` as it can be.

    Adding the default plan's later periods would not do: after a departure from that plan they miss
    the deadline, and the device would spread its correction over the planned periods too. So the
    later periods alone give way, by alternating projections.
    """
    owners, planned, schedule = outlook.all_owners, len(planned_mw), schedule.copy()
    moving = np.ones(schedule.shape[1], bool)
    for _ in range(MOST_PROJECTIONS):
        nearest = owners.project(np.concatenate([planned_mw, schedule[planned:]]))
        moved_mw = np.abs(nearest - schedule)[planned:].max(axis=0, initial=0.0)
        schedule[:, moving] = nearest[:, moving]
        moving &= (np.bincount(owners.owner_of_site, moved_mw > SETTLED_MW) > 0)[
            owners.owner_of_site
        ]
        if not moving.any():
            break
    return schedule
