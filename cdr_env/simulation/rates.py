"""What a user pays for an import and earns for an export, in $/MWh."""

import numpy as np

from cdr_env.arrays import Floats, Records
from cdr_env.compiled import inline
from cdr_env.simulation.model import Agent
from cdr_env.simulation.signal_table import SignalLike, find_signal


@inline
def tariffs(user: Agent, profiles: Floats) -> tuple[float, float]:
    """Return a user's tariff and its export price, from one period's values of the profiles."""
    tariff = user.price_per_mwh * profiles[user.price_profile]
    return tariff, user.export_price_per_mwh * profiles[user.export_price_profile]


def all_tariffs(agents: Records[Agent], profiles: Floats) -> tuple[Floats, Floats]:
    """Return `tariffs` for profiles (..., profiles), as two arrays of shape (..., users)."""
    tariff = agents["price_per_mwh"] * profiles[..., agents["price_profile"]]
    return tariff, agents["export_price_per_mwh"] * profiles[..., agents["export_price_profile"]]


def user_rates(
    signal: SignalLike,
    carbon_weight: float | Floats,
    values: Floats,
    tank_kg_per_mwh: Floats,
    tariff: Floats,
    export_price: Floats,
) -> tuple[Floats, Floats]:
    """Return what an import costs and an export earns a user who follows a signal.

    An export is credited with no more than an import costs, so that (5) is convex.
    """
    if find_signal(signal).in_dollars:
        return np.copy(values), np.copy(values)
    credited = np.minimum(tank_kg_per_mwh, values) if signal == "intensity" else values
    exports = carbon_weight * credited + np.minimum(export_price, tariff)
    return carbon_weight * values + tariff, exports
