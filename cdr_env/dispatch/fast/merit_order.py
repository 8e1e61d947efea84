"""Predict which units are marginal, from the merit order at the last solution's prices.

With linear or piecewise linear costs, a change in load runs through several segments of the cost
curves. A Newton step sees only the segments that units are on, so it overshoots, and the active set
does not settle. But the last prices λ hold the loss factors and the congestion prices. To first
order, the network stays balanced and its binding limits stay binding only if

    Σ λ ΔP = Σ λ Δload.

So all prices are scaled by one factor 1 + π, each unit follows its supply curve to its new price,
and a search finds the π that meets this equation. The result is only the start of Newton's method.
"""

from typing import Any

import numpy as np

from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast.lanes import LANES, if_greater, lanewise, maximum
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.ramps import add_multipliers
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.fast.tables import Bus, KinkPrice, Offer, Output, Pack, PriceSearch, Ramp

PRICE_FLOOR = 0.01
"""Added to each price, as a share of the typical one, so that a price of zero can be scaled too."""
CURVATURE = 1e-3
"""Added to each unit's, in the solver's scales, to stand for the curvature of the losses."""
TOLERANCE, EVALUATIONS = 1e-4, 40
"""The search ends with this error in Σ λ ΔP, in a typical bus's cost, or after so many tries."""


def _weight(bus: Bus, pack: Pack) -> Any:
    return bus.x[2] + PRICE_FLOOR / pack.power


@lanewise
def _open_ramp(ramp: Ramp) -> None:
    ramp.multiplier = ramp.dual[1, 0]


@lanewise
def _open_generator(generator: Output) -> None:
    generator.residual[0] = 0.0


@lanewise
def _open_search(search: PriceSearch) -> None:
    search.shift = search.needed = search.supplied = search.slope = 0.0
    search.ends = np.array([-np.inf, np.inf])


@lanewise
def _add_load(bus: Bus, search: PriceSearch, pack: Pack) -> None:
    search.needed += _weight(bus, pack) * bus.dx[2]


@lanewise
def _open_offer(offer: Offer, generator: Output, bus: Bus, pack: Pack) -> None:
    """A unit that a ramp limit holds keeps its price."""
    (quadratic, linear), output, ramps = generator.cost, generator.x[0], generator.residual[0]
    added, pinned = CURVATURE / (pack.power * pack.power), 1.0 - generator.free[0]
    offer.per_price = 1.0 / (2.0 * quadratic + added)
    offer.base = (bus.x[2] - ramps - linear + added * output) * offer.per_price
    offer.weight = if_greater(abs(ramps), 1e-6, 0.0, _weight(bus, pack))
    offer.bounds, offer.start = generator.bounds[:, 0] + np.array([pinned, -pinned]), output


@lanewise
def _follow_price(offer: Offer, search: PriceSearch) -> None:
    offer.slope = offer.weight * offer.per_price
    offer.output = offer.base + offer.slope * search.shift


@lanewise
def _pass_kink(kink: KinkPrice, offer: Offer) -> None:
    beyond = offer.output - kink.bounds[1, 0] * offer.per_price
    slope = if_greater(beyond, kink.at, offer.slope, 0.0)
    offer.slope = if_greater(offer.output, kink.at, slope, offer.slope)
    offer.output = if_greater(offer.output, kink.at, maximum(beyond, kink.at), offer.output)


def _clipped(offer: Offer) -> Any:
    return -maximum(-maximum(offer.output, offer.bounds[0]), -offer.bounds[1])


@lanewise
def _add_supply(offer: Offer, search: PriceSearch) -> None:
    output = _clipped(offer)
    search.supplied += offer.weight * (output - offer.start)
    search.slope += if_greater(abs(output - offer.output), 0.0, 0.0, offer.weight * offer.slope)


@lanewise
def _settle_kink(kink: KinkPrice, offer: Offer, search: PriceSearch) -> None:
    """Do `_pass_kink`, and note the part of the kink's price that is paid."""
    before = offer.output
    _pass_kink.formula(kink, offer)
    paid = (before - offer.output) / offer.per_price
    kink.x[0] = if_greater(abs(search.needed), 1e-9, paid, kink.x[0])


@lanewise
def _settle_generator(generator: Output, offer: Offer, search: PriceSearch) -> None:
    """A period whose balance has not changed keeps its solution exactly."""
    output, moved = _clipped(offer), abs(search.needed)
    multiplier = generator.free[0] * (offer.output - output) / offer.per_price
    generator.x[0] = if_greater(moved, 1e-9, output, generator.x[0])
    generator.dual[1, 0] = if_greater(moved, 1e-9, multiplier, generator.dual[1, 0])


@inline
def _move_on(search: PriceSearch, lane: int) -> bool:
    """Take Newton's step for π if that stays in the bracket, or else bisect or widen it.

    Returns whether π moved.
    """
    excess, slope = search.supplied[lane] - search.needed[lane], search.slope[lane]
    search.supplied[lane] = search.slope[lane] = 0.0
    if abs(excess) <= TOLERANCE:
        return False
    shift, side = search.shift[lane], 1 if excess > 0 else 0
    search.ends[side, lane] = shift
    low, high = search.ends[0, lane], search.ends[1, lane]
    newton = shift - excess / slope
    if low < newton < high and abs(newton - shift) < 1 + abs(shift):
        search.shift[lane] = newton
    elif np.isfinite(high - low):
        search.shift[lane] = (low + high) / 2
    else:
        search.shift[lane] -= np.copysign(0.03 + 3 * abs(shift), excess)
    return True


@kernel
def follow_merit_order(structure: Structure, work: Work) -> None:
    """Move the units, as `start` has recalled them, to meet the shortfalls in `bus.dx[2]`."""
    units, search = len(work.offer), work.search[0]
    for k in range(work.counts.packs - 1, -1, -1):
        pack, bus, generator, offer = work.pack[k], work.bus[k], work.generator[k], work.offer
        _open_generator(generator)
        _open_ramp(work.ramp[k])
        add_multipliers(structure, work, k)
        _open_search(search)
        _add_load(bus, search, pack)
        for g in range(units):
            _open_offer(offer[g], generator[g], bus[structure.generator_bus[g]], pack)
        for _ in range(EVALUATIONS):
            _follow_price(offer, search)
            for j in range(len(structure.kink)):
                _pass_kink(work.kink[k, j], offer[structure.kink[j].generator])
            _add_supply(offer, search)
            moved = False
            for lane in range(LANES):
                moved |= _move_on(search, lane)
            if not moved:
                break
        _follow_price(offer, search)
        for j in range(len(structure.kink)):
            _settle_kink(work.kink[k, j], offer[structure.kink[j].generator], search)
        _settle_generator(generator[:units], offer, search)
