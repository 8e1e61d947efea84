"""A user's best response (5), with ties broken toward a given profile.

Let P(τ) be the projection of `centre` - τ c onto the feasible set. It minimises
cᵀP + ‖P - centre‖² / 2τ, and so it is the optimum of (5) within its own distance of `centre`, which
grows with τ. From some τ on, it is the optimum of (5) that lies nearest to `centre`.

All this is in terms of an owner's parts, and a plain load is its own only part.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq

from cdr_env.arrays import Floats
from cdr_env.devices.owner import Owner, Owners
from cdr_env.simulation.outlook import Outlook
from cdr_env.simulation.signal_table import SignalLike, find_signal

TYPICAL_KG_PER_MWH = 1000.0
TYPICAL_PRICE_PER_MWH = 100.0
TIE_SHARE = 5e-5
"""Costs closer than this share of a typical one differ by solver noise: 0.05 kg/MWh."""
REACH = 100.0
"""τ is taken so large that a difference of one tie moves a load by this many times its range."""
STEP_LENGTHS = (1e9, 1e6, 1e3)
"""In units of an owner's power range. Each step removes the rounding error of the one before."""


def cost_scales(outlook: Outlook, signal: SignalLike = "intensity") -> Floats:
    """Return a typical size of each user's cost coefficients, in $/MWh. None is zero."""
    carbon = np.abs(outlook.agents["carbon_weight"]) * TYPICAL_KG_PER_MWH
    of_signal = TYPICAL_PRICE_PER_MWH if find_signal(signal).in_dollars else carbon
    scales = of_signal + np.abs(outlook.tariff_per_mwh).max(axis=0)
    return np.where(scales > 0, scales, 1.0)


def scaled_costs(outlook: Outlook, signal: SignalLike, values: Floats, tanks: Floats) -> Floats:
    """Return c of (5) for all owners' parts, each in units of its owner's `cost_scales`.

    `values` is the signal and `tanks` the intensity of the users' tanks, each of shape (T, users).
    """
    owners = outlook.all_owners
    scales = cost_scales(outlook, signal)[outlook.agents["first_site"][owners.sites]]
    return owners.rates(*outlook.rates(signal, values, tanks)) / scales


def best_response(owners: Owners, cost: Floats, default_mw: Floats) -> Floats:
    """Return each owner's optimum of (5) that is nearest to `default_mw`, shape (T, sites)."""
    step = _far(owners) * _without_noise(owners, cost)
    return owners.loads(owners.nearest(owners.split(default_mw) - step))


def follow_signal(outlook: Outlook, signal: SignalLike) -> Floats:
    """Return every user's best response to a published signal, shape (T, users)."""
    cost = scaled_costs(outlook, signal, *outlook.published(signal))
    return best_response(outlook.all_owners, cost, outlook.default_mw)


def regrets(owners: Owners, cost: Floats, parts_mw: Floats) -> Floats:
    """Return what each owner could save in $, at the rates `cost` in $/MWh, shape (T, parts)."""
    owner = owners.owner_of_site[owners.sites]

    def largest(values: Floats) -> Floats:
        return np.maximum.reduceat(np.abs(values).max(axis=0), owners.first_part[:-1])[owner]

    # The projection of a long enough step against the cost is an optimum of the programme.
    best, range_mw = parts_mw, largest(owners.parts["high"] - owners.parts["low"])
    for length in STEP_LENGTHS:
        best = owners.nearest(best - length * range_mw * cost / np.maximum(largest(cost), 1e-12))
    per_hour: Any = np.bincount(owner, np.sum(cost * (parts_mw - best), axis=0))
    return owners.step_hours * per_hour


def best_response_within(owner: Owner, cost: Floats, centre_mw: Floats, radius_mw: float) -> Floats:
    """Return an optimum of (5) with the further constraint (7). `centre_mw` must be feasible."""
    cost, centre = _without_noise(owner, cost), owner.split(centre_mw)

    @cache  # the search for a root repeats its ends and its result
    def response(log_tau: float) -> Floats:
        return owner.nearest(centre - np.exp(log_tau) * cost)

    def excess_mw(log_tau: float) -> float:
        moved_mw = response(log_tau) - centre
        return math.sqrt(np.vdot(moved_mw, moved_mw)) - radius_mw

    farthest = np.log(_far(owner)[0])
    if excess_mw(farthest) <= 0:
        return owner.loads(response(farthest))
    # A projection never lengthens a step, so this one stays inside the ball.
    nearest = np.log(radius_mw / 2 / np.linalg.norm(cost)) if cost.any() else farthest
    if excess_mw(nearest) > 0:  # a radius below the projection's rounding error
        return centre_mw
    return owner.loads(response(brentq(excess_mw, nearest, farthest, xtol=1e-9)))


def _far(owners: Owners) -> Floats:
    """Return, for each part, a τ so large that its owner's projection is an optimum of (5)."""
    ranges_mw = (owners.parts["high"] - owners.parts["low"]).max(axis=0)
    widest_mw = np.maximum.reduceat(ranges_mw, owners.first_part[:-1])
    far = REACH * np.where(widest_mw > 0, widest_mw, 1.0) / TIE_SHARE
    return far[owners.owner_of_site[owners.sites]]


def _without_noise(owners: Owners, cost: Floats) -> Floats:
    """Replace each cost by the smallest in magnitude of its owner's that it ties with, or by 0."""
    flat, groups = cost.ravel(), 2 * owners.owner_of_site[owners.sites] + (cost > 0)
    order = np.lexsort((np.abs(flat), groups.ravel()))
    values, groups = flat[order], groups.ravel()[order]
    opens_group = np.concatenate([[True], groups[1:] != groups[:-1]])
    before = np.where(opens_group, 0.0, np.concatenate([[0.0], values[:-1]]))
    is_anchor = np.abs(values - before) > TIE_SHARE
    while True:  # a chain of ties that grows longer than one tie is cut, one place at a time
        first = np.maximum.accumulate(np.arange(len(values)) * (is_anchor | opens_group))
        anchors = (values * is_anchor)[first]
        if not (too_far := np.abs(values - anchors) > TIE_SHARE).any():
            break
        is_anchor[1:] |= too_far[1:] & ~too_far[:-1]
    cleaned = np.empty(cost.size)
    cleaned[order] = anchors
    return cleaned.reshape(cost.shape)
