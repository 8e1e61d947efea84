"""The social optimum: the operator sets the loads itself, within the devices' limits.

Each part of an owner's load becomes a draw of C-PD, and its device's state a state, so the fast
solver finds the optimum as it finds a dispatch. `joint` states the same problem for IPOPT.
"""

from dataclasses import replace

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.devices.owner import Role
from cdr_env.dispatch.dispatcher import SOLVERS, Dispatcher
from cdr_env.dispatch.problem import FlexibleLoad, Problem, System
from cdr_env.errors import check_choice
from cdr_env.simulation.outlook import Outlook

from .plan import Plan


class Social:
    """The loads of least system cost (4a) and device cost, whatever users want. A local optimum.

    Given `start_mw`, the fast solver starts from its last solution, which holds those loads.
    """

    def __init__(self, solver: str = "fast") -> None:
        self.solver = check_choice("solver", solver, SOLVERS)
        self._made_for: tuple[System, tuple[FlexibleLoad, ...]] | None = None
        self._dispatcher: Dispatcher
        self._step = 0

    def __call__(self, outlook: Outlook, start_mw: Floats | None = None) -> Plan:
        if self.solver == "ipopt":
            from .joint import social_optimum  # CasADi is slow to import

            load_mw, dispatch = social_optimum(outlook, start_mw)
            return Plan(load_mw, outlook.account(load_mw, dispatch).cost)
        if (wanted := (outlook.system, _draws(outlook))) != self._made_for:
            self._made_for = wanted
            self._dispatcher = Dispatcher(replace(outlook.system, draws=wanted[1]))
        shift, self._step = outlook.step - self._step, outlook.step
        warm = start_mw is not None and shift >= 0
        dispatch = self._dispatcher.solve(_problem(outlook), warm=warm, shift=shift)

        sizes = [len(outlook.system.draws), *(len(owner.roles) for owner in outlook.owners)]
        own, *parts = np.split(dispatch.draw_mw, np.cumsum(sizes)[:-1], axis=1)
        pairs = zip(outlook.owners, parts, strict=True)
        load_mw = np.hstack([owner.loads(owner.nearest(values)) for owner, values in pairs])
        cost = outlook.account(load_mw, dispatch._replace(draw_mw=own)).cost
        return Plan(load_mw, cost, fallbacks=int(self._dispatcher.last_solver != "fast"))


def social(outlook: Outlook, start_mw: Floats | None = None) -> Plan:
    return Social()(outlook, start_mw)


def _draws(outlook: Outlook) -> tuple[FlexibleLoad, ...]:
    """The operator's own, and then the owners' parts."""
    draws = list(outlook.system.draws)
    for state, owner in enumerate(outlook.owners, outlook.system.n_states):
        for role, site in zip(owner.roles, owner.sites, strict=True):
            user, real = outlook.users[owner.users[site]], float(role != Role.UNMET)
            draws.append(FlexibleLoad(state, user.bus, real * user.mvar_per_mw, real))
    return tuple(draws)


def _problem(outlook: Outlook) -> Problem:
    owners = outlook.owners
    problem = outlook.with_loads(np.hstack([owner.idle_mw for owner in owners]))
    drift = np.column_stack([owner.stages["drift"] for owner in owners])
    drift[0] += [owner.stages["retention"][0] * owner.state for owner in owners]
    added = {
        "draw_min_mw": [owner.parts["low"] for owner in owners],
        "draw_max_mw": [owner.parts["high"] for owner in owners],
        "draw_gain": [owner.parts["gain"] for owner in owners],
        "draw_price": [owner.device_rates for owner in owners],
        "state_retention": [owner.stages["retention"] for owner in owners],
        "state_drift": [drift],
        "state_min": [owner.stages["state_min"] for owner in owners],
        "state_max": [owner.stages["state_max"] for owner in owners],
    }
    whole = {name: np.column_stack([getattr(problem, name), *more]) for name, more in added.items()}
    return problem._replace(**whole)
