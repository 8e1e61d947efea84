"""What a planner may know: the operator's problem, and each user's own."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace

import numpy as np
from numpy.typing import ArrayLike

from cdr_env.arrays import Floats, Ints, Records
from cdr_env.devices.feasible import FeasibleSet
from cdr_env.devices.owner import Owner, Owners
from cdr_env.dispatch.accounts import Accounts
from cdr_env.dispatch.fast.layout import Memory
from cdr_env.dispatch.problem import Dispatch, Problem, System
from cdr_env.errors import InputError
from cdr_env.simulation.evaluation import ClimateCost, Evaluation, Evaluator, Setting
from cdr_env.simulation.model import Agent
from cdr_env.simulation.rates import user_rates
from cdr_env.simulation.signal_table import Signal, SignalLike, find_signal


class UserOutlook(SimpleNamespace):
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
        responds: False if it follows its default plan whatever it is told.
    """

    def signal(self, name: SignalLike) -> Floats:
        """Return the published forecast of a signal."""
        found = find_signal(name)
        return _published(found, getattr(self, _attribute(found), None))

    def cost_per_mwh(self, signal: SignalLike = "intensity") -> Floats:
        """Return the coefficients of the user's objective when it follows a published signal."""
        return self.rates(signal, self.signal(signal), self.tank_kg_per_mwh)[0]

    def rates(
        self, signal: SignalLike, values: Floats, tank_kg_per_mwh: Floats
    ) -> tuple[Floats, Floats]:
        """Return what an import costs and an export earns in $/MWh, at these values of a signal."""
        prices = self.tariff_per_mwh, self.export_price_per_mwh
        return user_rates(signal, self.carbon_weight, values, tank_kg_per_mwh, *prices)

    __eq__, __hash__ = object.__eq__, object.__hash__  # type: ignore[assignment]


def _attribute(signal: Signal) -> str:
    return f"{signal.name}_per_mwh" if signal.in_dollars else f"{signal.name}_kg_per_mwh"


def _published(signal: Signal, values: Floats | None) -> Floats:
    if values is None or np.isnan(values).any():
        wanted = repr(signal.name) if signal.is_shipped else signal.name
        raise InputError(f"signal: make the environment with signals=[{wanted}] to follow it")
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
    _signals: dict[SignalLike, Floats]  # each (T, users)
    _of_users: dict[str, Floats]  # copies of the other arrays of a `UserOutlook`, each (T, users)
    _states: Floats
    _storage_users: Ints
    _stored_kg: Floats  # in the users' tanks, and then in the operator's
    _solver: str
    _warm_start: Memory | None
    _setting: Setting

    @cached_property
    def users(self) -> tuple[UserOutlook, ...]:
        """Each user's signals, tariffs and default plan, as a `UserOutlook`."""
        series = {_attribute(find_signal(s)): x for s, x in self._signals.items()} | self._of_users
        return tuple(
            UserOutlook(
                name=name,
                feasible=FeasibleSet(self.all_owners.corridors[u].copy(), float(self._states[u])),
                responds=bool(agent["ignore_chance"] < 1),
                **{key: agent[key].item() for key in ("bus", "mvar_per_mw", "carbon_weight")},
                **{key: values[:, u].copy() for key, values in series.items()},
            )
            for u, (name, agent) in enumerate(zip(self._names, self.agents, strict=True))
        )

    @cached_property
    def owners(self) -> tuple[Owner, ...]:
        """Each decision maker's linear programme: a pool's, or that of a user outside any pool."""
        return tuple(replace(each, corridors=each.corridors.copy()) for each in self.all_owners)

    def evaluate(self, load_mw: ArrayLike, marginal: bool = False) -> Evaluation:
        """Solve the dispatch and trace the carbon for given loads, on the forecasts.

        The environment is left as it was. Each call starts the solver from the call before it.

        Args:
            load_mw: The users' loads, shape (T, users). Loads that a device cannot follow are
                evaluated as given.
            marginal: Whether to find marginal emissions now, which saves `signal` a second solve.

        Returns:
            The costs, emissions, footprints, intensities, prices and generation.

        Raises:
            InputError: The loads have the wrong shape, or are not finite.
            SolverError: No solver converges.
        """
        return self._evaluator.evaluate(load_mw, marginal)

    def climate_cost(self, load_mw: ArrayLike, unpriced: bool = True) -> ClimateCost:
        """Return the climate cost and its slope, in less time than `evaluate` and `gradient` take.

        Without `unpriced`, emissions count at the carbon price and not at their damage.
        """
        return self._evaluator.climate_cost(load_mw, self.problem.damage_per_kg * float(unpriced))

    def with_loads(self, load_mw: Floats) -> Problem:
        """Return C-PD with the users' loads, shape (T, users), added."""
        return self._evaluator.pose(self._evaluator.checked(load_mw))

    def account(self, load_mw: Floats, dispatch: Dispatch) -> Accounts:
        """Return the costs and the carbon of a dispatch for these loads, storage included."""
        load_mw = self._evaluator.checked(load_mw)
        return self._evaluator.account(load_mw, self._evaluator.pose(load_mw), dispatch)

    def signal(
        self, signal: SignalLike, load_mw: Floats, dispatch: Dispatch, books: Accounts
    ) -> Floats:
        """Return `Evaluation.signal` for a dispatch that the caller has solved and accounted."""
        return self._evaluator.signal(
            find_signal(signal), self.with_loads(load_mw), dispatch, books
        )

    def device_cost(self, load_mw: Floats) -> float:
        """Return all users' cost of wear and unmet work, in $."""
        return self.all_owners.device_cost(load_mw)

    def published(self, signal: SignalLike) -> tuple[Floats, Floats]:
        """Return the forecasts of a signal and of the tanks' intensities, each (T, users)."""
        found = find_signal(signal)
        values = _published(found, self._signals.get(found.option))
        return values, self._of_users["tank_kg_per_mwh"].copy()

    def rates(
        self, signal: SignalLike, values: Floats, tank_kg_per_mwh: Floats
    ) -> tuple[Floats, Floats]:
        """Return `UserOutlook.rates` for all users at once. Arrays have shape (T, users)."""
        prices = self.tariff_per_mwh, self.export_price_per_mwh
        return user_rates(signal, self.agents["carbon_weight"], values, tank_kg_per_mwh, *prices)

    def tank_intensities(self, accounts: Accounts) -> Floats:
        """Return the intensity of each user's exports, (T, users). It is 0 for an empty tank."""
        return self._evaluator.tank_intensities(accounts)

    @cached_property
    def _evaluator(self) -> Evaluator:
        storage = self._storage_users
        tanks = storage, self.all_owners.corridors[storage], self._states[storage], self._stored_kg
        start = self._warm_start, min(self.step, 1), self._setting
        return Evaluator(self.system, self._solver, self.problem, self.agents, *tanks, *start)
