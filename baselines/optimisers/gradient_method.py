"""Plan a horizon by descent on the system's cost, for `climate` and for large cases of `social`."""

import math

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.errors import InputError
from cdr_env.simulation.evaluation import ClimateCost
from cdr_env.simulation.outlook import Outlook

from .descent import Descent, Point, Stopping, first_step_size
from .plan import Plan

TOLERANCE = 1e-3
"""A descent stops when its last iterations gained less than this share of the saving."""


class Search:
    """The objective of one horizon as a function of the loads, and a record of its values."""

    def __init__(self, outlook: Outlook, unpriced: bool) -> None:
        self.outlook, self.owners, self._unpriced = outlook, outlook.all_owners, unpriced
        self.descent = Descent(self.owners, self.evaluate, outlook.agents["ignore_chance"] < 1)
        stages = self.owners.corridors.T
        self.least_mw, self.range_mw = stages["p_min_mw"], stages["p_max_mw"] - stages["p_min_mw"]
        self.values: list[float] = []
        self.fallbacks, self.step_size = 0, 0.0

    def dispatch(self, load_mw: Floats) -> ClimateCost:
        result = self.outlook.climate_cost(load_mw, self._unpriced)
        self.fallbacks += result.fell_back
        return result

    def evaluate(self, load_mw: Floats) -> Point:
        result, parts_mw = self.dispatch(load_mw), self.owners.split(load_mw)
        own_costs = self.owners.step_hours * np.sum(self.owners.device_rates * parts_mw)
        self.values.append(float(result.climate_cost.sum() + own_costs))
        self.step_size = self.step_size or first_step_size(result.signal)
        rates = self.owners.rates(result.signal, result.signal)
        return Point(self.values[-1], load_mw, parts_mw, rates, result.cost)


class GradientMethod:
    """Descends from the default plans or, given `start_mw`, from there.

    Args:
        effort: A factor on the number of iterations. The tolerance is divided by it.
        unpriced: Whether emissions count at their damage, or else at the carbon price.
    """

    def __init__(self, effort: float = 1.0, unpriced: bool = False) -> None:
        if not (isinstance(effort, int | float) and 0 < effort < math.inf):
            raise InputError(f"effort: expected a positive number, got {effort!r}")
        self.effort: float = effort
        self.unpriced = unpriced
        self._saving = 0.0  # of the last plan that was made afresh

    def __call__(self, outlook: Outlook, start_mw: Floats | None = None) -> Plan:
        search = Search(outlook, self.unpriced)
        if start_mw is None:
            best = self._plan_afresh(search)
        else:
            best = self._descend(search, search.evaluate(start_mw), 0.4, 4)
            for start in self.later_starts(search, best):
                found = self._descend(search, start, 0.3, 4)
                best = found if found.value < best.value else best
        return Plan(
            best.load_mw, best.cost, None, tuple(search.values), search.fallbacks, "gradient"
        )

    def other_starts(self, search: Search) -> list[Floats]:
        """Return the feasible loads from which a first plan descends, beside the default plans."""
        return []

    def later_starts(self, search: Search, plan: Point) -> list[Point]:
        """Return the points from which a revised `plan` descends again."""
        return []

    def _plan_afresh(self, search: Search) -> Point:
        best = default = search.evaluate(search.outlook.default_mw)
        for start in (default, *map(search.evaluate, self.other_starts(search))):
            self._saving = default.value - min(best.value, start.value)
            found = self._descend(search, start, 1.0, 5)
            best = found if found.value < best.value else best
        self._saving = default.value - best.value
        return self._descend(search, best, 0.1, 8)

    def _descend(self, search: Search, start: Point, step_share: float, patience: int) -> Point:
        tolerance = max(TOLERANCE * self._saving, 1e-9 * abs(start.value)) / self.effort
        patience = math.ceil(patience * self.effort)
        stopping = Stopping(tolerance, patience, 8 * patience)
        return search.descent.run(start, step_share * search.step_size, stopping)
