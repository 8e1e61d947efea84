"""Find the prices that are too large for agents' observations to tell apart.

An agent observes a price as price / typical_price_per_mwh - 1, and a tariff or an export price with
twice that scale. Observations are clipped to ±5.
"""

from collections.abc import Iterator

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.scenario.model import Scenario

CLIPPED_AT = 5.0


def observable_range(scale_per_mwh: float) -> tuple[float, float]:
    """Return the lowest and the highest price, in $/MWh, that are not clipped at this scale."""
    return (1 - CLIPPED_AT) * scale_per_mwh, (1 + CLIPPED_AT) * scale_per_mwh


def describe_clipping(what: str, scale_per_mwh: float) -> str:
    """Return a warning that `what` lies outside the range that agents can observe."""
    lowest, highest = observable_range(scale_per_mwh)
    return (
        f"{what} outside {lowest:g} to {highest:g} $/MWh, where agents' observations are clipped "
        "and all prices look the same; set typical_price_per_mwh to the scenario's usual price"
    )


def clipped_prices(scenario: Scenario) -> Iterator[str]:
    """Yield a warning for each kind of price that will be clipped, without solving a dispatch."""
    typical, actual = scenario.typical_price_per_mwh, scenario.profiles.actual
    rows = scenario.episode_starts[:, None] + np.arange(scenario.episode_steps)
    extremes = np.array([actual[rows].min(axis=(0, 1)), actual[rows].max(axis=(0, 1))])
    lowest, highest = observable_range(2 * typical)
    for key in ("price", "export_price"):
        for user in scenario.users:
            prices = getattr(user, f"{key}_per_mwh") * extremes[:, getattr(user, f"{key}_profile")]
            if prices.min() < lowest or prices.max() > highest:
                yield describe_clipping(f"the {key}_per_mwh of {user.name} goes", 2 * typical)
                break

    # The merit order ignores the network, so an expensive unit that is never needed is not counted.
    loads = scenario.fixed_loads
    load_mw = (actual @ np.bincount(loads.profile, loads.p_mw, actual.shape[1]))[rows]
    load_mw += scenario.nominal_mw
    lowest, highest = observable_range(typical)
    least, low, high, most = _supply_mw(scenario, [-np.inf, lowest, highest, np.inf])[:, rows]
    is_clipped = (low > np.maximum(load_mw, least)) | (high < np.minimum(load_mw, most))
    if periods := is_clipped.sum():
        what = f"in {periods:,} of {rows.size:,} periods the generators' costs put the price"
        yield describe_clipping(what, typical)


def _supply_mw(scenario: Scenario, prices_per_mwh: list[float]) -> Floats:
    """Return what all units would give at each price, with shape (prices, timeline)."""
    units, actual = scenario.generators, scenario.profiles.actual
    carbon_price = scenario.carbon_price_per_kg * actual[:, scenario.carbon_price_profile]
    prices = np.array(prices_per_mwh)[:, None]
    total_mw = np.zeros((len(prices), len(actual)))
    for g, commitment in enumerate(np.broadcast_to(units.commitment_profile, units.bus.shape)):
        slope = units.fuel_cost[g, 1] * actual[:, units.cost_profile[g]]
        slope += carbon_price * units.emission_kg_per_mwh[g] * actual[:, units.emission_profile[g]]
        rise = max(2 * (units.fuel_cost[g, 0] + scenario.curvature_per_mw2h), 1e-12)
        offered_mw = (prices - slope) / rise
        for kink in (kink for kink in units.kinks if kink.generator == g):
            slope += kink.cost_per_mwh + carbon_price * kink.emission_kg_per_mwh
            offered_mw = np.minimum(offered_mw, np.maximum(kink.at_mw, (prices - slope) / rise))
        most_mw = units.p_max_mw[g] * actual[:, units.availability_profile[g]]
        least_mw = most_mw if units.must_run[g] else np.minimum(units.p_min_mw[g], most_mw)
        total_mw += actual[:, commitment] * offered_mw.clip(least_mw, most_mw)
    return total_mw
