"""Loads at which every user's plan is a best response to the signal that those loads cause.

In each round the operator dispatches, and every owner takes a projected step against its own rates.
The fixed points of this gradient play are the equilibria. As in `descent`, each period has its own
step size, which grows while its loads keep moving one way, and is halved when they turn back.
"""

from dataclasses import dataclass

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.errors import check_integer
from cdr_env.simulation.outlook import Outlook
from cdr_env.simulation.signal_table import SignalLike, find_signal

from .descent import Steps
from .plan import Plan
from .response import regrets, scaled_costs

FIRST_STEP, LATER_STEP = 0.5, 0.3
"""The share of its range by which a load at first moves for a typical difference between rates."""
TYPICAL_DIFFERENCE = 0.02, 1.0
"""Limits on that difference, in units of `cost_scales`."""
LARGEST_RATE = 10.0
"""In the same units. Rates are cut here, so that an emergency price does not drown all others."""


@dataclass(frozen=True)
class Equilibrium:
    """Self-interested users, who take a signal as given. The operator chooses nothing.

    The plan is that of the last round, whatever it costs the system. Its `gap` is the users' regret
    as a share of their regret under the default plans, both at the mean signal of the later half of
    the rounds.

    Args:
        signal: The signal that the users follow.
        rounds: The number of dispatches for a first plan.
        later_rounds: The number for a plan that starts from an earlier one.
    """

    signal: SignalLike = "intensity"
    rounds: int = 40
    later_rounds: int = 6

    def __post_init__(self) -> None:
        find_signal(self.signal)
        check_integer("rounds", self.rounds, 1)
        check_integer("later_rounds", self.later_rounds, 1)

    def __call__(self, outlook: Outlook, start_mw: Floats | None = None) -> Plan:
        owners, responds = outlook.all_owners, outlook.agents["ignore_chance"] < 1
        load_mw = outlook.default_mw if start_mw is None else start_mw
        rounds = self.rounds if start_mw is None else self.later_rounds
        steps = Steps(owners, FIRST_STEP if start_mw is None else LATER_STEP)
        marginal, signals, fallbacks = find_signal(self.signal).needs_marginal, [], 0
        for k in range(rounds + 1):
            result = outlook.evaluate(load_mw, marginal)
            signals.append((result.signal(self.signal), result.tank_kg_per_mwh))
            fallbacks += result.fell_back
            if k == rounds:
                break
            rates, parts_mw = (
                scaled_costs(outlook, self.signal, *signals[-1]),
                owners.split(load_mw),
            )
            if k == 0:
                spread = np.abs(rates - np.median(rates, axis=0)).mean(axis=0)
                by_owner = np.maximum.reduceat(spread, owners.first_part[:-1])
                typical = by_owner.clip(*TYPICAL_DIFFERENCE)[owners.owner_of_site[owners.sites]]
            rates = rates.clip(-LARGEST_RATE, LARGEST_RATE) / typical
            load_mw = np.where(responds, steps.take(parts_mw, rates), outlook.default_mw)
            steps.adapt(owners.split(load_mw) - parts_mw)
        gap = self._gap(outlook, load_mw, np.mean(signals[len(signals) // 2 :], axis=0))
        return Plan(load_mw, result.cost, fallbacks=fallbacks, gap=gap)

    def _gap(self, outlook: Outlook, load_mw: Floats, signals: Floats) -> float:
        owners = outlook.all_owners
        responds = outlook.agents["ignore_chance"][owners.terms["first_site"]] < 1
        rates = owners.rates(*outlook.rates(self.signal, *signals))
        left, at_first = (
            regrets(owners, rates, owners.split(each))[responds].sum()
            for each in (load_mw, outlook.default_mw)
        )
        rounding = 1e-9 * np.abs(rates * owners.split(load_mw)).sum()
        return float(max(left, 0.0) / at_first) if at_first > rounding else 0.0
