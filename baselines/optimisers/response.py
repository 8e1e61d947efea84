"""A user's best response (5), with ties broken toward a given profile.

Let P(τ) be the projection of `centre` - τ c onto the feasible set. It minimises
cᵀP + ‖P - centre‖² / 2τ, and so it is the optimum of (5) within its own distance of `centre`, which
grows with τ. From some τ on, it is the optimum of (5) that lies nearest to `centre`.
"""

import numpy as np
from scipy.optimize import brentq

from cdr_env.arrays import Floats
from cdr_env.devices.feasible import FeasibleSet
from cdr_env.simulation.outlook import UserOutlook

TYPICAL_KG_PER_MWH = 1000.0
TYPICAL_PRICE_PER_MWH = 100.0
TIE_SHARE = 5e-5
"""Costs closer than this share of a typical one differ by solver noise: 0.05 kg/MWh."""
REACH = 100.0
"""τ is taken so large that a difference of one tie moves a load by this many times its range."""


def cost_scale(user: UserOutlook, signal: str = "intensity") -> float:
    """A typical size of the user's cost coefficients, in $/MWh. Never zero."""
    carbon = abs(user.carbon_weight) * TYPICAL_KG_PER_MWH
    of_signal = TYPICAL_PRICE_PER_MWH if signal == "price" else carbon
    return of_signal + float(np.abs(user.tariff_per_mwh).max()) or 1.0


def best_response(feasible: FeasibleSet, cost: Floats, default_mw: Floats) -> Floats:
    """The optimum of (5) nearest to `default_mw`. `cost` is in units of `cost_scale`."""
    return feasible.project(default_mw - _far(feasible) * _without_noise(cost))


def best_response_within(
    feasible: FeasibleSet, cost: Floats, centre_mw: Floats, radius_mw: float
) -> Floats:
    """An optimum of (5) with the further constraint (7). `centre_mw` must be feasible."""
    cost = _without_noise(cost)

    def response(log_tau: float) -> Floats:
        return feasible.project(centre_mw - np.exp(log_tau) * cost)

    def excess_mw(log_tau: float) -> float:
        return float(np.linalg.norm(response(log_tau) - centre_mw)) - radius_mw

    farthest = np.log(_far(feasible))
    if excess_mw(farthest) <= 0:
        return response(farthest)
    # A projection never lengthens a step, so this one stays inside the ball.
    nearest = np.log(radius_mw / 2 / np.linalg.norm(cost)) if cost.any() else farthest
    if excess_mw(nearest) > 0:  # a radius below the projection's rounding error
        return centre_mw
    return response(brentq(excess_mw, nearest, farthest, xtol=1e-9))


def _far(feasible: FeasibleSet) -> float:
    range_mw = float(np.max(feasible.p_max_mw - feasible.p_min_mw))
    return REACH * (range_mw or 1.0) / TIE_SHARE


def _without_noise(cost: Floats) -> Floats:
    """Each cost becomes the smallest in size that it ties with. Zero takes part."""
    cleaned, anchors = np.empty(len(cost)), {True: 0.0, False: 0.0}
    for period in np.argsort(np.abs(cost)):
        value = float(cost[period])
        if abs(value - anchors[value > 0]) > TIE_SHARE:
            anchors[value > 0] = value
        cleaned[period] = anchors[value > 0]
    return cleaned
