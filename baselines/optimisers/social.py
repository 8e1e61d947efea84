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

from .gradient_method import GradientMethod
from .plan import Plan

MOST_EXACT_OWNERS = 100
"""The exact method's time grows with the cube of the number of owners."""


class Social:
    """The loads of least system cost (4a) and device cost, whatever users want. A local optimum.

    Given `start_mw`, the fast solver starts from its last solution, which holds those loads.

    Args:
        solver: "fast" or "ipopt", for the exact method.
        method: "exact" solves for the dispatch and the loads together. "gradient" is the descent
            of `climate`, whose time is linear in the number of users. By default, the fast solver's
            exact method is used for up to `MOST_EXACT_OWNERS` owners. The plan says which ran.
    """

    def __init__(self, solver: str = "fast", method: str | None = None) -> None:
        self.method = method and check_choice("method", method, ("exact", "gradient"))
        self._descend = GradientMethod(effort=2)
        self.solver = check_choice("solver", solver, SOLVERS)
        self._made_for: tuple[System, tuple[FlexibleLoad, ...]] | None = None
        self._dispatcher: Dispatcher
        self._step = 0

    def __call__(self, outlook: Outlook, start_mw: Floats | None = None) -> Plan:
        many = self.solver == "fast" and len(outlook.all_owners.terms) > MOST_EXACT_OWNERS
        if self.method == "gradient" or (self.method is None and many):
            return self._descend(outlook, start_mw)
        if self.solver == "ipopt":
            from .joint import social_optimum  # CasADi is slow to import

            load_mw, dispatch = social_optimum(outlook, start_mw)
            return Plan(load_mw, outlook.account(load_mw, dispatch).cost, method="exact")
        if (wanted := (outlook.system, _flexible_loads(outlook))) != self._made_for:
            self._made_for = wanted
            self._dispatcher = Dispatcher(replace(outlook.system, draws=wanted[1]))
        shift, self._step = outlook.step - self._step, outlook.step
        warm = start_mw is not None and shift >= 0
        dispatch = self._dispatcher.solve(_problem(outlook), warm=warm, shift=shift)

        own, values = np.split(dispatch.draw_mw, [len(outlook.system.draws)], axis=1)
        load_mw = outlook.all_owners.loads(
            outlook.all_owners.nearest(values + _offsets_mw(outlook))
        )
        cost = outlook.account(load_mw, dispatch._replace(draw_mw=own)).cost
        fallbacks = int(self._dispatcher.last_solver != "fast")
        return Plan(load_mw, cost, fallbacks=fallbacks, method="exact")


def social(outlook: Outlook, start_mw: Floats | None = None) -> Plan:
    return Social()(outlook, start_mw)


def _flexible_loads(outlook: Outlook) -> tuple[FlexibleLoad, ...]:
    """Return the operator's own flexible loads, and then one for each part of each owner."""
    owners, system = outlook.all_owners, outlook.system
    agents, is_load = outlook.agents[owners.sites], (owners.roles != Role.UNMET).astype(float)
    states = system.n_states + owners.owner_of_site[owners.sites]
    columns = states, agents["bus"], is_load * agents["mvar_per_mw"], is_load
    return (*system.draws, *map(FlexibleLoad, *(column.tolist() for column in columns)))


def _offsets_mw(outlook: Outlook) -> Floats:
    """Return the value of each part, shape (T, parts), from which the dispatch measures it.

    The dispatch lets no state be fed and drained at once. That rule is for storage, and a pool must
    be free to shift load from one site to another. So those parts count up from their lower limits.
    """
    owners = outlook.all_owners
    shifts = owners.corridors["unshifted_mw"].any(axis=1)[owners.sites]
    return np.where(shifts & (owners.roles == Role.DISCHARGE), owners.parts["low"], 0.0)


def _problem(outlook: Outlook) -> Problem:
    owners, stages, offsets = outlook.all_owners, outlook.all_owners.stages.T, _offsets_mw(outlook)
    by_site = np.add.reduceat(offsets, np.flatnonzero(owners.roles == Role.CHARGE), axis=1)
    problem, drift = outlook.with_loads(owners.idle_mw + by_site), stages["drift"].copy()
    drift += np.add.reduceat(offsets * owners.parts["gain"], owners.first_part[:-1], axis=1)
    drift[0] += stages["retention"][0] * owners.terms["state"]
    added = {
        "draw_min_mw": owners.parts["low"] - offsets,
        "draw_max_mw": owners.parts["high"] - offsets,
        "draw_gain": owners.parts["gain"],
        "draw_price": owners.device_rates,
        "state_retention": stages["retention"],
        "state_drift": drift,
        "state_min": stages["state_min"],
        "state_max": stages["state_max"],
    }
    whole = {name: np.hstack([getattr(problem, name), more]) for name, more in added.items()}
    return problem._replace(**whole)
