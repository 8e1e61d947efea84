"""C-PD with the users' loads as variables: `social` on IPOPT, and the base of `kkt`."""

import itertools
from dataclasses import replace

import casadi as ca
import numpy as np
from scipy.linalg import block_diag

from cdr_env.arrays import Bools, Floats
from cdr_env.devices.owner import Role
from cdr_env.dispatch.accounts import imbalance_mva
from cdr_env.dispatch.dispatcher import Dispatcher
from cdr_env.dispatch.equations import PRICE_UNIT, Power, gather
from cdr_env.dispatch.ipopt import build_dispatch, read_dispatch, solve_tightly
from cdr_env.dispatch.problem import Dispatch
from cdr_env.dispatch.programme import Expression, Programme, Solution
from cdr_env.simulation.outlook import Outlook

from .polytope import Polytope
from .stores import added_mwh, both_ways_mw, stored_mwh

COLD = {"tol": 1e-8, "mu_strategy": "adaptive", "max_iter": 200}
WARM = COLD | {"bound_push": 1e-3, "bound_frac": 1e-3}
REPAIRED_PU = 1e-5
"""A larger imbalance means that a store charged and discharged at once, and had to be repaired."""


class JointModel:
    """(4a)-(4i), the users' device costs, and every owner's constraints (5b) on its parts.

    Two options make it smaller: no emergency variables, and ratings on `watched` branches alone.
    """

    def __init__(
        self, outlook: Outlook, emergency: bool = True, watched: Bools | None = None
    ) -> None:
        system, owners = outlook.system, outlook.owners
        if watched is not None:
            rating_pu = np.where(watched, system.network.rating_pu, np.inf)
            system = replace(system, network=replace(system.network, rating_pu=rating_pu))
        self.outlook = outlook
        self.base_mva = system.network.base_mva
        self.sets = [Polytope.of(*owner.constraints()) for owner in owners]
        ends = np.cumsum([len(owner.roles) for owner in owners]).tolist()
        self._spans = [slice(*span) for span in itertools.pairwise([0, *ends])]
        self.programme = Programme(len(outlook.problem.load_mw))
        flexible = self._variable_loads()
        self.model = build_dispatch(
            self.programme, system, flexible, None if emergency else np.arange(0)
        )
        self._constraint_devices()

    def parts(self, owner: int) -> Expression:
        """Return an owner's variables, in the order of `values.ravel()` and in per unit."""
        return ca.vec(self.programme.over_time("parts")[self._spans[owner], :])

    def arguments(self, **more: Floats | float) -> dict[str, Floats]:
        """Return the arguments of `Programme.solve`, starting from the default plans."""
        owners, periods = self.outlook.owners, self.programme.periods
        powers = {
            "part_min": [each.lower.reshape(periods, -1) for each in self.sets],
            "part_max": [each.upper.reshape(periods, -1) for each in self.sets],
            "part_default": [self._split(self.outlook.default_mw)],
            "idle": [owner.idle_mw for owner in owners],
        }
        values = {name: np.hstack(mw) / self.base_mva for name, mw in powers.items()}
        values["device_rate"] = np.hstack([owner.device_rates for owner in owners]) / PRICE_UNIT
        return self.programme.arguments(self.outlook.problem._asdict() | values | more)

    def load_mw(self, solution: Solution) -> Floats:
        """Return a solution's loads, shape (T, users), projected to remove IPOPT's rounding."""
        values = self.base_mva * solution.x[self.programme.columns("parts")]
        pairs = zip(self.outlook.owners, self._spans, strict=True)
        return np.hstack([owner.loads(owner.nearest(values[:, span])) for owner, span in pairs])

    def start_at(self, x: Floats, load_mw: Floats, dispatch: Dispatch) -> None:
        """Write these loads and their dispatch into the starting point `x`."""
        system = self.outlook.system
        kinks = system.kink_table
        powers = {
            "above_kink": np.maximum(dispatch.gen_mw[:, kinks["generator"]] - kinks["at_mw"], 0),
            "p_dc": dispatch.p_from_mw[:, [line.branch for line in system.network.dc_lines]],
            "q_dc": dispatch.dc_mvar.reshape(len(load_mw), -1),
            "parts": self._split(load_mw),
            "draw": dispatch.draw_mw,
            "state": stored_mwh(self.outlook.problem, dispatch),
            "p_gen": dispatch.gen_mw,
            "q_gen": dispatch.gen_mvar,
            "p_supply": dispatch.emergency_mw,
            "p_spill": dispatch.spill_mw,
            "q_supply": np.maximum(dispatch.emergency_mvar, 0),
            "q_spill": np.maximum(-dispatch.emergency_mvar, 0),
        }
        for name, mw in powers.items():
            if mw.size and self.programme.columns(name).size:
                x[self.programme.columns(name)] = mw / self.base_mva
        x[self.programme.columns("vm")] = dispatch.vm_pu
        x[self.programme.columns("va")] = np.radians(dispatch.va_degree)

    def keep_directions(self, arguments: dict[str, Floats], load_mw: Floats) -> None:
        """Let each store only charge, or only discharge, as it does in these loads.

        An interior point always does a little of both, and the repair would unbalance the dispatch.
        """
        for owner, span in zip(self.outlook.owners, self._spans, strict=True):
            if (gives := np.isin(owner.roles, (Role.DISCHARGE, Role.EXPORT))).any():
                discharges = (load_mw[:, owner.users] < owner.idle_mw)[:, owner.sites]
                closed = np.where(discharges, owner.roles == Role.CHARGE, gives)
                columns = self.programme.columns("parts")[:, span][closed]
                arguments["lbx"][columns] = arguments["ubx"][columns] = 0.0

    def close_stores(
        self, arguments: dict[str, Floats], dispatch: Dispatch, where: Bools | bool = True
    ) -> None:
        """Fix the directions of the operator's batteries where `where`, (T, stores), is true."""
        charges = added_mwh(self.outlook.problem, dispatch) > 0
        closed = np.stack([where & ~charges, where & charges], axis=-1).reshape(len(charges), -1)
        columns = self.programme.columns("draw")[closed]
        arguments["lbx"][columns] = arguments["ubx"][columns] = 0.0

    def _split(self, load_mw: Floats) -> Floats:
        return np.hstack([owner.split(load_mw[:, owner.users]) for owner in self.outlook.owners])

    def _variable_loads(self) -> Power:
        period, users, count = self.programme.period, self.outlook.users, self._spans[-1].stop
        names = ("part_min", "part_max", "part_default")
        parts = period.variable("parts", count, *(period.parameter(name, count) for name in names))
        period.minimise(ca.dot(period.parameter("device_rate", count), parts))
        feeds = ca.sparsify(ca.DM(block_diag(*(owner.feeds for owner in self.outlook.owners)).T))
        self.user_load = load = period.parameter("idle", len(users)) + feeds @ parts
        """(users,) In one period, in per unit."""
        bus, buses = np.array([user.bus for user in users]), self.outlook.system.network.n_buses
        power_factor = np.array([user.mvar_per_mw for user in users])
        return Power(gather(bus, buses, load), gather(bus, buses, load * power_factor))

    def _constraint_devices(self) -> None:
        for owner, each in enumerate(self.sets):
            if len(each.rows):
                value = ca.sparsify(ca.DM(each.rows)) @ self.parts(owner)
                lower, upper = each.row_lower / self.base_mva, each.row_upper / self.base_mva
                self.programme.links.constrain(f"device_{owner}", lower, value, upper)


def social_optimum(outlook: Outlook, start_mw: Floats | None = None) -> tuple[Floats, Dispatch]:
    joint = JointModel(outlook)
    arguments = joint.arguments()
    if start_mw is not None:
        start = Dispatcher(outlook.system).solve(outlook.with_loads(start_mw))
        joint.start_at(arguments["x0"], start_mw, start)
    solution = joint.programme.solve(arguments, COLD if start_mw is None else WARM)
    if solution.status != "Solve_Succeeded":
        arguments = joint.arguments()
        solution = solve_tightly(joint.programme, arguments)
    dispatch = read_dispatch(joint.model, arguments, solution)
    while (both := both_ways_mw(dispatch) > 0).any():
        joint.close_stores(arguments, dispatch, both)
        solution = solve_tightly(joint.programme, arguments)
        dispatch = read_dispatch(joint.model, arguments, solution)
    load_mw = joint.load_mw(solution)
    problem = outlook.with_loads(load_mw)
    if imbalance_mva(outlook.system, problem, dispatch) > REPAIRED_PU * joint.base_mva:
        dispatch = Dispatcher(outlook.system).solve(problem)
    return load_mw, dispatch
