"""The solved horizon, as a signal's function is given it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from cdr_env.arrays import Floats, Ints, Records
from cdr_env.dispatch.accounts import Accounts
from cdr_env.dispatch.problem import Dispatch, Problem
from cdr_env.errors import check_choice
from cdr_env.scenario.model import Scenario
from cdr_env.simulation.model import Agent

_AS_SOLVED = ("intensity_kg_per_mwh", "load_mw", "gen_mw", "available_mw", "emission_kg_per_mwh")
_OF_SYSTEM = ("average_kg_per_mwh", "emissions_kg", "hour")
SLOPES = {"price_per_mwh": "price", "marginal_kg_per_mwh": "marginal"}
"""The fields that are found from a derivative for each MW and one for each Mvar."""


class Grid:
    """The horizon that the operator has just solved, for several episodes, as read-only arrays.

    T is the scenario's `horizon_steps`. Period 0 is what the step charges, and the later periods
    are the forecast. Periods past an episode's end repeat its last one.

    Attributes:
        intensity_kg_per_mwh: The traced intensity, shape (episodes, T, buses). So are
            `marginal_kg_per_mwh`, `price_per_mwh` and `load_mw`, as in `history`.
        gen_mw: The generators' output, shape (episodes, T, generators). So are `available_mw` and
            `emission_kg_per_mwh`.
        average_kg_per_mwh: The system's intensity, shape (episodes, T, 1). So are `emissions_kg`
            and the local `hour`.
        scenario: The loaded `Scenario`.
    """

    def __init__(
        self,
        scenario: Scenario,
        storage_users: Records[Agent],
        arrays: Mapping[str, np.ndarray],
        episodes: Ints,
        first_rows: Ints,
        periods: Ints,
    ) -> None:
        self.scenario, self._storage_users, self._arrays = scenario, storage_users, arrays
        ahead = np.minimum(np.arange(scenario.horizon_steps), periods[:, None] - 1)
        self._cells, self._rows = (episodes[:, None], ahead), first_rows[:, None] + ahead
        self._shape = *ahead.shape, scenario.network.n_buses

    def profile(self, name: str) -> Floats:
        """Return the operator's forecast of a profile, shape (episodes, T, 1).

        Args:
            name: The profile's name in the scenario.
        """
        names = self.scenario.profiles.names
        column = names.index(check_choice("profile", name, names[1:]))
        return _read_only(self._solved("forecast")[..., column, None])

    def __getattr__(self, name: str) -> Any:
        if name in SLOPES:
            slope = self._solved(SLOPES[name])
            values = slope[..., 0] + self._mvar_per_mw * slope[..., 1]
        elif name == "hour":
            values = self.scenario.profiles.hour_of_day[self._rows, None]
        elif name in _AS_SOLVED + _OF_SYSTEM:
            values = np.atleast_3d(self._solved(name))
        else:
            fields = ", ".join([*_AS_SOLVED, *SLOPES, *_OF_SYSTEM])
            raise AttributeError(f"the grid has no {name}; its fields are {fields}")
        return vars(self).setdefault(name, _read_only(values))

    def _solved(self, name: str) -> Any:
        return self._arrays[name][self._cells]

    @cached_property
    def _mvar_per_mw(self) -> Floats:
        export_mw = self._solved("export_mw")[..., : len(self._storage_users)]
        loads = self.load_mw, self._solved("load_mvar")
        return power_factors(self._storage_users, *loads, export_mw)


def solved_arrays(
    problem: Problem, dispatch: Dispatch, accounts: Accounts, forecast: Floats
) -> dict[str, np.ndarray]:
    """Return the arrays from which a `Grid` is read, by name."""
    more = {"forecast": forecast, "export_mw": accounts.tanks["export_mw"]}
    return problem._asdict() | dispatch._asdict() | accounts._asdict() | more


def _read_only(values: Floats) -> Floats:
    values.flags.writeable = False
    return values


def power_factors(
    storage_users: Records[Agent], load_mw: Floats, load_mvar: Floats, export_mw: Floats
) -> Floats:
    """Return the Mvar per MW of what each bus consumes, before storage users' exports are netted.

    The loads have shape (..., buses), and the exports (..., storage users).
    """
    if len(storage_users):
        exported, export_mvar = (
            np.zeros((2, *load_mw.shape)),
            export_mw * storage_users["mvar_per_mw"],
        )
        np.add.at(exported.T, storage_users["bus"], np.array([export_mw, export_mvar]).T)
        load_mw, load_mvar = load_mw + exported[0], load_mvar + exported[1]
    return np.divide(load_mvar, load_mw, out=np.zeros(load_mw.shape), where=load_mw > 1e-12)
