"""C-PD with the users' loads as variables: the common part of `social` and `kkt`."""

from dataclasses import replace

import casadi as ca
import numpy as np

from cdr_env.arrays import Bools, Floats
from cdr_env.dispatch.equations import Power, gather
from cdr_env.dispatch.ipopt import build_dispatch
from cdr_env.dispatch.problem import Dispatch
from cdr_env.dispatch.programme import Expression, Programme, Solution
from cdr_env.simulation.outlook import Outlook

from .polytope import Polytope


class JointModel:
    """(4a)-(4i) and every user's constraints (5b).

    Two options make it smaller: no emergency variables, and ratings on `watched` branches alone.
    """

    def __init__(
        self, outlook: Outlook, emergency: bool = True, watched: Bools | None = None
    ) -> None:
        system, users = outlook.system, outlook.users
        if watched is not None:
            rating_pu = np.where(watched, system.network.rating_pu, np.inf)
            system = replace(system, network=replace(system.network, rating_pu=rating_pu))
        self.outlook = outlook
        self.base_mva = system.network.base_mva
        self.sets = [Polytope.of(*user.feasible.constraints()) for user in users]
        self.programme = Programme(len(outlook.problem.load_mw))
        flexible = self._variable_loads()
        self.model = build_dispatch(
            self.programme, system, flexible, None if emergency else np.arange(0)
        )
        self._constraint_devices()

    def load(self, user: int) -> Expression:
        """(T,) In per unit."""
        return self.programme.over_time("user_load")[user, :].T

    def arguments(self, **more: Floats | float) -> dict[str, Floats]:
        """For `Programme.solve`, starting from the default plans."""
        limits = {
            "user_min": [each.lower for each in self.sets],
            "user_max": [each.upper for each in self.sets],
            "user_default": [user.default_mw for user in self.outlook.users],
        }
        values = {name: np.transpose(mw) / self.base_mva for name, mw in limits.items()}
        return self.programme.arguments(self.outlook.problem._asdict() | values | more)

    def load_mw(self, solution: Solution) -> Floats:
        """(T, users), with IPOPT's rounding error projected away."""
        loads = self.base_mva * solution.x[self.programme.columns("user_load")]
        pairs = zip(self.outlook.users, loads.T, strict=True)
        return np.column_stack([user.feasible.project(load) for user, load in pairs])

    def start_at(self, x: Floats, load_mw: Floats, dispatch: Dispatch) -> None:
        """Write these loads and their dispatch into the starting point `x`."""
        powers = {
            "user_load": load_mw,
            "p_gen": dispatch.gen_mw,
            "q_gen": dispatch.gen_mvar,
            "p_supply": dispatch.emergency_mw,
            "p_spill": dispatch.spill_mw,
            "q_supply": np.maximum(dispatch.emergency_mvar, 0),
            "q_spill": np.maximum(-dispatch.emergency_mvar, 0),
        }
        for name, mw in powers.items():
            if self.programme.columns(name).size:
                x[self.programme.columns(name)] = mw / self.base_mva
        x[self.programme.columns("vm")] = dispatch.vm_pu
        x[self.programme.columns("va")] = np.radians(dispatch.va_degree)

    def _variable_loads(self) -> Power:
        period, users = self.programme.period, self.outlook.users
        names = ("user_min", "user_max", "user_default")
        load = period.variable(
            "user_load", len(users), *(period.parameter(name, len(users)) for name in names)
        )
        bus, buses = np.array([user.bus for user in users]), self.outlook.system.network.n_buses
        power_factor = np.array([user.mvar_per_mw for user in users])
        return Power(gather(bus, buses, load), gather(bus, buses, load * power_factor))

    def _constraint_devices(self) -> None:
        for user, each in enumerate(self.sets):
            if len(each.rows):
                value = ca.sparsify(ca.DM(each.rows)) @ self.load(user)
                lower, upper = each.row_lower / self.base_mva, each.row_upper / self.base_mva
                self.programme.links.constrain(f"device_{user}", lower, value, upper)
