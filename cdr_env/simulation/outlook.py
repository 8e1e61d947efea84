"""What a planner may know: the operator's problem, and each user's own."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cdr_env.arrays import Floats, Ints, Records
from cdr_env.devices.feasible import FeasibleSet
from cdr_env.devices.owner import Owner, Owners
from cdr_env.dispatch.accounts import Accounts
from cdr_env.dispatch.fast.layout import Memory
from cdr_env.dispatch.problem import Dispatch, Problem, System
from cdr_env.errors import InputError, check_choice
from cdr_env.simulation.evaluation import ClimateCost, Evaluation, Evaluator
from cdr_env.simulation.model import Agent
from cdr_env.simulation.options import SIGNALS, SIGNALS_IN_DOLLARS

EMPTY_SHARE = 1e-4
"""A tank with less than this share of its plan's peak energy holds only an optimiser's rounding."""


@dataclass(frozen=True, eq=False)
class UserOutlook:
    """One user's problem (2) or (3) over the horizon. Arrays have shape (T,).

    Attributes:
        name: The agent's name.
        default_mw: The device's default plan.
        intensity_kg_per_mwh: The published forecast at its bus. `marginal_kg_per_mwh`,
            `average_kg_per_mwh`, `price_per_mwh` and `climate_per_mwh` are the other signals. The
            first and the last of those are NaN unless `signals` or `reward` asks for one of them.
        tariff_per_mwh: The forecast of what it pays for an import.
        export_price_per_mwh: The forecast of what it earns for an export.
        carbon_weight: The price of its footprint, in $/kg.
    """

    name: str
    bus: int
    mvar_per_mw: float
    carbon_weight: float
    tariff_per_mwh: Floats
    intensity_kg_per_mwh: Floats
    marginal_kg_per_mwh: Floats
    """NaN unless a signal or the reward asks for it."""
    price_per_mwh: Floats
    default_mw: Floats
    feasible: FeasibleSet
    average_kg_per_mwh: Floats
    export_price_per_mwh: Floats
    tank_kg_per_mwh: Floats
    responds: bool
    """False if it follows its default plan whatever it is told."""
    climate_per_mwh: Floats
    """NaN unless a signal or the reward asks for it, or for the marginal emissions."""

    def signal(self, name: str) -> Floats:
        """Return the published forecast of one of `SIGNALS`."""
        in_dollars = check_choice("signal", name, SIGNALS) in SIGNALS_IN_DOLLARS
        values = getattr(self, f"{name}_per_mwh" if in_dollars else f"{name}_kg_per_mwh")
        return _published(name, values)

    def cost_per_mwh(self, signal: str = "intensity") -> Floats:
        """Return the coefficients of the user's objective when it follows a published signal."""
        return self.rates(signal, self.signal(signal), self.tank_kg_per_mwh)[0]

    def rates(self, signal: str, values: Floats, tank_kg_per_mwh: Floats) -> tuple[Floats, Floats]:
        """Return what an import costs and an export earns in $/MWh, at these values of a signal."""
        prices = self.tariff_per_mwh, self.export_price_per_mwh
        return user_rates(signal, self.carbon_weight, values, tank_kg_per_mwh, *prices)


def user_rates(
    signal: str,
    carbon_weight: float | Floats,
    values: Floats,
    tank_kg_per_mwh: Floats,
    tariff: Floats,
    export_price: Floats,
) -> tuple[Floats, Floats]:
    """Return the $/MWh that an import costs and an export earns a user who follows a signal.

    An export is credited with no more than an import costs, so that (5) is convex.
    """
    if signal in SIGNALS_IN_DOLLARS:
        return np.copy(values), np.copy(values)
    credited = np.minimum(tank_kg_per_mwh, values) if signal == "intensity" else values
    exports = carbon_weight * credited + np.minimum(export_price, tariff)
    return carbon_weight * values + tariff, exports


def _published(signal: str, values: Floats) -> Floats:
    if np.isnan(values).any():
        raise InputError(f"signal: make the environment with signals=[{signal!r}] to follow it")
    return values.copy()


@dataclass(frozen=True, eq=False)
class Outlook:
    """The horizon that starts now, as the operator and the users know it.

    It is a copy, and does not change as the episode goes on. T is the horizon's length.
    """

    system: System
    problem: Problem
    """C-PD with the fixed loads and the operator's batteries alone."""
    step: int
    steps_left: int
    damage_per_kg: float
    """What the climate cost charges for emissions, in $/kg."""
    all_owners: Owners
    """The linear programmes of all the decision makers, side by side."""
    default_mw: Floats
    """The default plans, shape (T, users)."""
    tariff_per_mwh: Floats
    export_price_per_mwh: Floats
    agents: Records[Agent]
    _names: tuple[str, ...]
    _signals: Floats  # (signals + 1, T, users)
    _of_users: Floats  # (3, T, users): copies of the default plans, tariffs and export prices
    _states: Floats
    _storage_users: Ints
    _stored_kg: Floats  # in the users' tanks, and then in the operator's
    _solver: str
    _warm_start: Memory | None

    @cached_property
    def users(self) -> tuple[UserOutlook, ...]:
        """Each user's signals, tariffs and default plan, as a `UserOutlook`."""
        intensity, marginal, price, average, climate, tank = self._signals
        default_mw, tariff, export_price = self._of_users
        return tuple(
            UserOutlook(
                name=name,
                bus=int(agent["bus"]),
                mvar_per_mw=float(agent["mvar_per_mw"]),
                carbon_weight=float(agent["carbon_weight"]),
                tariff_per_mwh=tariff[:, u].copy(),
                intensity_kg_per_mwh=intensity[:, u].copy(),
                marginal_kg_per_mwh=marginal[:, u].copy(),
                price_per_mwh=price[:, u].copy(),
                default_mw=default_mw[:, u].copy(),
                feasible=FeasibleSet(self.all_owners.corridors[u].copy(), float(self._states[u])),
                average_kg_per_mwh=average[:, u].copy(),
                export_price_per_mwh=export_price[:, u].copy(),
                tank_kg_per_mwh=tank[:, u].copy(),
                responds=bool(agent["ignore_chance"] < 1),
                climate_per_mwh=climate[:, u].copy(),
            )
            for u, (name, agent) in enumerate(zip(self._names, self.agents, strict=True))
        )

    @cached_property
    def owners(self) -> tuple[Owner, ...]:
        """Each decision maker's linear programme: a pool's, or that of a user outside any pool."""
        return tuple(replace(each, corridors=each.corridors.copy()) for each in self.all_owners)

    def evaluate(self, load_mw: ArrayLike) -> Evaluation:
        """Solve the dispatch and trace the carbon for given loads, on the forecasts.

        The environment is left as it was. Each call starts the solver from the call before it.

        Args:
            load_mw: The users' loads, shape (T, users). Loads that a device cannot follow are
                evaluated as given.

        Returns:
            The costs, emissions, footprints, intensities, prices and generation.

        Raises:
            InputError: The loads have the wrong shape, or are not finite.
            SolverError: No solver converges.
        """
        return self._evaluator.evaluate(load_mw)

    def climate_cost(self, load_mw: ArrayLike, unpriced: bool = True) -> ClimateCost:
        """Return the climate cost and its slope, in less time than `evaluate` and `gradient` take.

        Without `unpriced`, emissions count at the carbon price and not at their damage.
        """
        return self._evaluator.climate_cost(load_mw, unpriced * self.problem.damage_per_kg)

    def with_loads(self, load_mw: Floats) -> Problem:
        """Return C-PD with the users' loads, shape (T, users), added."""
        return self._evaluator.pose(self._evaluator.checked(load_mw))

    def account(self, load_mw: Floats, dispatch: Dispatch) -> Accounts:
        """Return the costs and the carbon of a dispatch for these loads, storage included."""
        load_mw = self._evaluator.checked(load_mw)
        return self._evaluator.account(load_mw, self._evaluator.pose(load_mw), dispatch)

    def device_cost(self, load_mw: Floats) -> float:
        """Return all users' cost of wear and unmet work, in $."""
        return self.all_owners.device_cost(load_mw)

    def published(self, signal: str) -> tuple[Floats, Floats]:
        """Return the forecasts of a signal and of the tanks' intensities, each (T, users)."""
        values = self._signals[SIGNALS.index(check_choice("signal", signal, SIGNALS))]
        return _published(signal, values), self._signals[-1].copy()

    def rates(self, signal: str, values: Floats, tank_kg_per_mwh: Floats) -> tuple[Floats, Floats]:
        """Return `UserOutlook.rates` for all users at once. Arrays have shape (T, users)."""
        prices = self.tariff_per_mwh, self.export_price_per_mwh
        return user_rates(signal, self.agents["carbon_weight"], values, tank_kg_per_mwh, *prices)

    def tank_intensities(self, accounts: Accounts) -> Floats:
        """Return the intensity of each user's exports, (T, users). It is 0 for an empty tank."""
        tanks = accounts.tanks[:, : len(self._storage_users)]
        each = np.zeros(self.default_mw.shape)
        holds = tanks["held_mwh"] > EMPTY_SHARE * tanks["held_mwh"].max(axis=0)
        each[:, self._storage_users] = np.where(holds, tanks["intensity_kg_per_mwh"], 0.0)
        return each

    @cached_property
    def _evaluator(self) -> Evaluator:
        storage = self._storage_users
        tanks = storage, self.all_owners.corridors[storage], self._states[storage], self._stored_kg
        start = self._warm_start, min(self.step, 1)
        return Evaluator(self.system, self._solver, self.problem, self.agents, *tanks, *start)
