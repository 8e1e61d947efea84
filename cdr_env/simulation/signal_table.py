"""The signals that the operator can publish: the shipped ones, in one table, and users' own.

The step computes those of `COMPILED` in `signals.py`. Any other is a function of the `Grid`.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cdr_env.arrays import Floats
from cdr_env.errors import InputError, check_choice
from cdr_env.names import import_object

Function = Callable[[Any], ArrayLike]
SignalLike = str | Function
"""A shipped signal's name, a function that `signal` has marked, or `module:object` for one."""
UNITS = ("kg/MWh", "$/MWh")
_OTHER_SERIES = ("default", "p_max", "p_min", "tariff", "export_price", "weather", "tank")


@dataclass(frozen=True)
class Signal:
    name: str
    unit: str
    """A signal in $/MWh stands in for a user's tariff, and one in kg/MWh is counted beside it."""
    meaning: str
    """What a user who follows it knows."""
    function: Function
    """Maps a `Grid` to its values. A compiled derivative has a last axis for MW and for Mvar."""
    needs_marginal: bool = False
    counts_damage: bool = False
    is_compiled: bool = True

    @property
    def in_dollars(self) -> bool:
        return self.unit == "$/MWh"

    @property
    def is_shipped(self) -> bool:
        return self.name in SIGNALS

    @property
    def option(self) -> SignalLike:
        """What stands for it among the options of an environment."""
        return self.name if self.is_shipped else self.function

    def at_buses(self, grid: Any) -> Floats:
        """Return its values, shape (episodes, T, buses), or `InputError` if they are wrong."""
        given = self.function(grid)
        if self.is_compiled and np.ndim(given) > 3:
            return np.asarray(given)
        try:
            if (values := np.broadcast_to(given, grid._shape)).dtype.kind not in "biuf":
                raise TypeError
        except (TypeError, ValueError, RuntimeError):
            got = f"shape {given.shape}" if isinstance(given, np.ndarray) else repr(given)[:60]
            wanted = f"numbers that broadcast to (episodes, T, buses), which is {grid._shape}"
            raise InputError(f"signal {self.name}: expected {wanted}, got {got}") from None
        if not np.isfinite(values).all():
            where = np.argwhere(~np.isfinite(values))[0].tolist()
            raise InputError(f"signal {self.name}: its value at {where} is {values[*where]}")
        return values.astype(float, copy=False)


def signal(*, unit: str) -> Callable[[Function], Function]:
    """Mark a function as a signal, which is then accepted wherever a signal's name is.

    The function gets the solved horizon of a whole batch as a `Grid`, once for each step. It
    returns anything that broadcasts to (episodes, T, buses), and the signal takes its name. To let
    a benchmark resume, give the marked function an attribute `benchmark_version`.

    Args:
        unit: "kg/MWh", which users count beside their tariffs, or "$/MWh", which replaces them.

    Returns:
        The decorator.

    Raises:
        InputError: The unit is neither of those.
    """
    check_choice("unit", unit, UNITS)

    def mark(function: Function) -> Function:
        @functools.wraps(function)
        def custom(grid: Any) -> ArrayLike:
            return function(grid)

        vars(custom)["signal_unit"] = unit
        return custom

    return mark


def _adjusted(grid: Any) -> Floats:
    """Return marginal emissions, shifted so that the loads' accounts add up to the emissions.

    These are the adjusted locational marginal emissions of Gorka, Rhodes and Roald,
    "ElectricityEmissions.jl".
    """
    counted = np.sum(grid.marginal_kg_per_mwh * grid.load_mw, axis=-1, keepdims=True)
    rest = grid.emissions_kg / grid.scenario.step_hours - counted
    total_mw = grid.load_mw.sum(axis=-1, keepdims=True)
    return grid.marginal_kg_per_mwh + rest / np.where(total_mw != 0, total_mw, np.inf)


def _derivative(*names: str) -> Function:
    return lambda grid: sum(map(grid._solved, names))


_TABLE = (
    Signal("intensity", "kg/MWh", "its bus's intensity", lambda grid: grid.intensity_kg_per_mwh),
    Signal("marginal", "kg/MWh", "its bus's marginal emissions", _derivative("marginal"), True),
    Signal("price", "$/MWh", "its bus's price", _derivative("price")),
    Signal("average", "kg/MWh", "the system's average intensity", lambda g: g.average_kg_per_mwh),
    Signal(
        "climate",
        "$/MWh",
        "its bus's marginal climate cost",
        _derivative("price", "marginal_damage"),
        needs_marginal=True,
        counts_damage=True,
    ),
    Signal(
        "adjusted",
        "kg/MWh",
        "its bus's adjusted marginal emissions",
        _adjusted,
        needs_marginal=True,
        is_compiled=False,
    ),
)
SIGNALS = {each.name: each for each in sorted(_TABLE, key=lambda s: not s.is_compiled)}
COMPILED = tuple(each.name for each in _TABLE if each.is_compiled)
OPTIONAL_SIGNALS = tuple(name for name in SIGNALS if name != "intensity")
"""The shipped signals that an observation holds only if they are asked for."""


def find_signal(given: Any, option: str = "signal") -> Signal:
    """Return the signal that a `SignalLike` stands for, or raise `InputError` about `option`."""
    found = import_object(given) if isinstance(given, str) and ":" in given else given
    if found is given and not callable(given):
        return SIGNALS[check_choice(option, given, tuple(SIGNALS))]
    name = getattr(found, "__name__", given)
    if not hasattr(found, "signal_unit"):
        raise InputError(f'{option}: {name} is no signal; mark it with @cdr_env.signal(unit="...")')
    if name in (*SIGNALS, *_OTHER_SERIES) or name.startswith("pool_"):
        raise InputError(f"{option}: the name {name} is taken; give the function another")
    return Signal(name, found.signal_unit, f"its bus's signal {name}", found, True, False, False)


def row_of(name: str) -> int:
    """Return a compiled signal's position in the arrays of the state."""
    return COMPILED.index(name)
