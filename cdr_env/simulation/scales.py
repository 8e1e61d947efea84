"""The scales of observations and rewards. They are the same in every episode, so leak no data."""

import numpy as np

from cdr_env.scenario.model import Scenario
from cdr_env.simulation.options import DEFAULT_CARBON_DAMAGE_PER_T, SYSTEM_REWARDS, Options
from cdr_env.simulation.signal_table import SignalLike, find_signal

TYPICAL_KG_PER_MWH = 500.0


def observation_scale(
    scenario: Scenario, signal: SignalLike, carbon_damage_per_t: float = DEFAULT_CARBON_DAMAGE_PER_T
) -> float:
    """Return the typical value of a signal. An agent observes value / scale - 1."""
    if not (found := find_signal(signal)).in_dollars:
        return TYPICAL_KG_PER_MWH
    damage_per_mwh = carbon_damage_per_t * TYPICAL_KG_PER_MWH / 1000 if found.counts_damage else 0
    return scenario.typical_price_per_mwh + damage_per_mwh


def reward_scale(scenario: Scenario, options: Options) -> float:
    """Return what a typical period would cost at typical rates, in $, to one significant digit."""
    means, loads = np.abs(scenario.profiles.predicted).mean(axis=0), scenario.fixed_loads
    devices, rows = scenario.devices()
    nominal_mw = np.array([np.mean(device.nominal_mw) for device in devices])
    for k, device in enumerate(devices):
        if device.can_discharge:  # add a quarter of its range, since it may have no load of its own
            nominal_mw[k] += np.mean(np.subtract(device.p_max_mw, device.p_min_mw)) / 4
    nominal_mw = nominal_mw[rows]
    per_mwh = observation_scale(scenario, options.charged.option, options.carbon_damage_per_t)
    if options.reward in SYSTEM_REWARDS:
        per_hour = per_mwh * (nominal_mw.sum() + loads.p_mw @ means[loads.profile])
    elif options.charged.in_dollars:
        per_hour = per_mwh * nominal_mw.mean()
    else:
        rates = [
            user.carbon_weight * TYPICAL_KG_PER_MWH
            + abs(user.price_per_mwh) * means[user.price_profile]
            for user in scenario.users
        ]
        per_hour = np.mean(nominal_mw * rates)
    return float(f"{per_hour * scenario.step_hours:.0e}") or 1.0
