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

from .optimisers.plan import Optimiser, Plan, default_loads

SETTLED_MW = 1e-8
MOST_PROJECTIONS = 2000


@dataclass(frozen=True, eq=False)
class PlanRecord:
    step: int
    """The period in which the plan was made, and with which it starts."""
    plan: Plan
    cpu_seconds: float


class Planner:
    """Plans at reset and when the plan runs out, or with `replan` at every step from the last plan.

    It knows `env.outlook(foresight)` and nothing else.
    """

    env_options = MappingProxyType({"action": "schedule"})

    def __init__(self, optimiser: Optimiser, replan: bool = False, foresight: bool = False) -> None:
        self.optimiser, self.replan, self.foresight = optimiser, replan, foresight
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
        pairs = zip(outlook.users, load_mw.T, strict=True)
        return {user.name: env.action_for(user.name, load) for user, load in pairs}

    def _rest_of_plan(self, outlook: Outlook) -> Floats | None:
        """What is left of the last plan, carried on to the horizon's end: (T, users)."""
        if not self.records:
            return None
        last = self.records[-1]
        left_mw = last.plan.load_mw[outlook.step - last.step :]
        if not len(left_mw):
            return None
        return carry_on(outlook, left_mw, default_loads(outlook))


def _load_compiled_code(outlook: Outlook) -> None:
    """That is not deciding, so it is done before the clock starts."""
    load_mw, owner = default_loads(outlook), outlook.owners[0]
    owner.project(load_mw[:, owner.users])
    outlook.account(load_mw, blank_dispatch(outlook.system, len(load_mw)))


def carry_on(outlook: Outlook, planned_mw: Floats, schedule: Floats) -> Floats:
    """`schedule` (T, users) made feasible, with its start as near to `planned_mw` as it can be.

    Adding the default plan's later periods would not do: after a departure from that plan they miss
    the deadline, and the device would spread its correction over the planned periods too. So the
    later periods alone give way, by alternating projections.
    """
    planned, schedule = len(planned_mw), schedule.copy()
    for owner in outlook.owners:
        for _ in range(MOST_PROJECTIONS):
            later = schedule[planned:, owner.users]
            nearest = owner.project(np.concatenate([planned_mw[:, owner.users], later]))
            schedule[:, owner.users] = nearest
            if np.abs(nearest[planned:] - later).max(initial=0.0) <= SETTLED_MW:
                break
    return schedule
