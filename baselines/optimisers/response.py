"""A user's best response (5), with ties broken toward a given profile.

Let P(τ) be the projection of `centre` - τ c onto the feasible set. It minimises
cᵀP + ‖P - centre‖² / 2τ, and so it is the optimum of (5) within its own distance of `centre`, which
grows with τ. From some τ on, it is the optimum of (5) that lies nearest to `centre`.

All this is in terms of an owner's parts, and a plain load is its own only part.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from cdr_env.arrays import Floats
from cdr_env.devices.owner import Owner
from cdr_env.simulation.options import SIGNALS_IN_DOLLARS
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
    of_signal = TYPICAL_PRICE_PER_MWH if signal in SIGNALS_IN_DOLLARS else carbon
    return of_signal + float(np.abs(user.tariff_per_mwh).max()) or 1.0


def scaled_costs(
    owner: Owner, sites: Sequence[UserOutlook], signal: str, values: Floats, tanks: Floats
) -> Floats:
    """c of (5) in units of `cost_scale`, from a signal and tanks' intensities, (T, sites)."""
    each = (site.rates(signal, values[:, k], tanks[:, k]) for k, site in enumerate(sites))
    imports, exports = (np.transpose(rates) for rates in zip(*each, strict=True))
    return owner.rates(imports, exports) / cost_scale(sites[0], signal)


def best_response(owner: Owner, cost: Floats, default_mw: Floats) -> Floats:
    """The optimum of (5) nearest to `default_mw`, (T, sites). `cost` is from `scaled_costs`."""
    return owner.loads(owner.nearest(owner.split(default_mw) - _far(owner) * _without_noise(cost)))


def best_response_within(owner: Owner, cost: Floats, centre_mw: Floats, radius_mw: float) -> Floats:
    """An optimum of (5) with the further constraint (7). `centre_mw` must be feasible."""
    cost, centre = _without_noise(cost), owner.split(centre_mw)

    def response(log_tau: float) -> Floats:
        return owner.nearest(centre - np.exp(log_tau) * cost)

    def excess_mw(log_tau: float) -> float:
        return float(np.linalg.norm(response(log_tau) - centre)) - radius_mw

    farthest = np.log(_far(owner))
    if excess_mw(farthest) <= 0:
        return owner.loads(response(farthest))
    # A projection never lengthens a step, so this one stays inside the ball.
    nearest = np.log(radius_mw / 2 / np.linalg.norm(cost)) if cost.any() else farthest
    if excess_mw(nearest) > 0:  # a radius below the projection's rounding error
        return centre_mw
    return owner.loads(response(brentq(excess_mw, nearest, farthest, xtol=1e-9)))


def _far(owner: Owner) -> float:
    range_mw = float(np.max(owner.parts["high"] - owner.parts["low"]))
    return REACH * (range_mw or 1.0) / TIE_SHARE


def _without_noise(cost: Floats) -> Floats:
    """Each cost becomes the smallest in size that it ties with. Zero takes part."""
    cleaned, anchors, flat = np.empty(cost.size), {True: 0.0, False: 0.0}, cost.ravel()
    for entry in np.argsort(np.abs(flat)):
        value = float(flat[entry])
        if abs(value - anchors[value > 0]) > TIE_SHARE:
            anchors[value > 0] = value
        cleaned[entry] = anchors[value > 0]
    return cleaned.reshape(cost.shape)
