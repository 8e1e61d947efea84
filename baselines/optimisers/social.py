"""The social optimum: the operator sets the loads itself, within the devices' limits.

Each part of an owner's load becomes a flexible load of C-PD, and its device's state a state. So
the fast solver finds the optimum as it finds a dispatch. `joint` states the same problem for IPOPT.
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
        if (wanted := (outlook.system, _flexible_loads(outlook))) != self._made_for:
            self._made_for = wanted
            self._dispatcher = Dispatcher(replace(outlook.system, draws=wanted[1]))
        shift, self._step = outlook.step - self._step, outlook.step
        warm = start_mw is not None and shift >= 0
        dispatch = self._dispatcher.solve(_problem(outlook), warm=warm, shift=shift)

        own, values = np.split(dispatch.draw_mw, [len(outlook.system.draws)], axis=1)
        load_mw = outlook.all_owners.loads(outlook.all_owners.nearest(values))
        cost = outlook.account(load_mw, dispatch._replace(draw_mw=own)).cost
        return Plan(load_mw, cost, fallbacks=int(self._dispatcher.last_solver != "fast"))


def social(outlook: Outlook, start_mw: Floats | None = None) -> Plan:
    return Social()(outlook, start_mw)


def _flexible_loads(outlook: Outlook) -> tuple[FlexibleLoad, ...]:
    """Return the operator's own flexible loads, and then one for each part of each owner."""
    owners, system = outlook.all_owners, outlook.system
    agents, is_load = outlook.agents[owners.sites], (owners.roles != Role.UNMET).astype(float)
    states = system.n_states + owners.owner_of_site[owners.sites]
    columns = states, agents["bus"], is_load * agents["mvar_per_mw"], is_load
    return (*system.draws, *map(FlexibleLoad, *(column.tolist() for column in columns)))


def _problem(outlook: Outlook) -> Problem:
    owners, stages = outlook.all_owners, outlook.all_owners.stages.T
    problem, drift = outlook.with_loads(owners.idle_mw), stages["drift"].copy()
    drift[0] += stages["retention"][0] * owners.terms["state"]
    added = {
        "draw_min_mw": owners.parts["low"],
        "draw_max_mw": owners.parts["high"],
        "draw_gain": owners.parts["gain"],
        "draw_price": owners.device_rates,
        "state_retention": stages["retention"],
        "state_drift": drift,
        "state_min": stages["state_min"],
        "state_max": stages["state_max"],
    }
    whole = {name: np.hstack([getattr(problem, name), more]) for name, more in added.items()}
    return problem._replace(**whole)
