"""What each owner could gain by changing its loads alone: the distance from a Nash equilibrium.

Unlike regret, this allows for the owner's own effect on the dispatch and on the intensities. The
search uses the episode's true data, with the others' loads as they were played. It is a local
search, so its gain is a lower bound on that of the best deviation in hindsight.
"""

from dataclasses import replace
from functools import cache

import numpy as np

import cdr_env
from cdr_env import ParallelEnv, Scenario
from cdr_env.arrays import Floats
from cdr_env.devices.owner import Owner
from cdr_env.limits import HORIZON_STEPS, refuse_above
from cdr_env.simulation.options import ACTIONS
from cdr_env.simulation.outlook import Outlook

from ..optimisers.descent import Descent, Point, Stopping, first_step_size
from ..optimisers.response import best_response, scaled_costs
from ..output import progress
from .metrics import EpisodeResult
from .surprise import FOLLOWED, play_loads

MOST_AGENTS = 2_000
"""The time of a search grows with the square of the number of agents."""
RANDOM_LOADS = 72
"""An owner's random starts hold about this many loads in all."""
TOLERANCE = 1e-5
"""A descent stops when its last iterations gained less than this share of the owner's cost."""


def check_searchable(scenario: Scenario) -> None:
    """Raise `InputError` if an episode is too long for one horizon, or has too many agents."""
    refuse_above(HORIZON_STEPS, scenario.episode_steps, "steps in an episode, with --deviations,")
    refuse_above(MOST_AGENTS, len(scenario.users), "agents, with --deviations,")


def deviation_gains(scenario: Scenario, result: EpisodeResult) -> dict[str, float]:
    """Return by how much each agent's cost (2a) falls if its owner alone deviates, in $.

    Both the loads as played and each deviation are played again as truthful schedules, and the gain
    is the difference, or 0 if the deviation does worse. Where setpoints follow those loads and
    schedules cannot, as with a short horizon, both are played as setpoints. The cost includes the
    owner's wear, unmet work and discomfort. A pool's gain is divided equally among its sites.

    Args:
        scenario: The scenario that was played.
        result: The result of one of its episodes, as `play` returns it.

    Returns:
        The gain of each agent, by its name.

    Raises:
        InputError: The episode has over 1,000 steps, or the scenario over 2,000 agents.
    """
    check_searchable(scenario)
    searched = cdr_env.parallel_env(_as_one_horizon(scenario), solver=result.solver)
    searched.reset(result.seed, {"episode": result.episode})
    outlook, played_mw = searched.outlook(foresight=True), np.transpose([*result.load_mw.values()])
    envs = [cdr_env.parallel_env(scenario, action=each, solver=result.solver) for each in ACTIONS]

    def replay(env: ParallelEnv, load_mw: Floats) -> tuple[Floats, float]:
        """Return each agent's cost, and how far the devices stayed from these loads."""
        again, missed = play_loads(env, result, load_mw)
        kinds = again.footprint_kg, again.bill, again.device_cost, again.discomfort
        footprint_kg, *others = np.array([list(each.values()) for each in kinds])
        costs = outlook.agents["carbon_weight"] * footprint_kg + sum(others)
        return costs, missed.max()

    as_played, gains = cache(lambda env: replay(env, played_mw)), np.zeros(len(scenario.users))
    for k, owner in enumerate(progress(outlook.owners, "Deviations")):
        load_mw, least_miss = played_mw.copy(), np.inf
        load_mw[:, owner.users] = _best_deviation(outlook, k, played_mw)
        for env in reversed(envs):  # schedules first
            if least_miss <= FOLLOWED or np.array_equal(load_mw, played_mw):
                break
            (before, first_miss), (after, miss) = as_played(env), replay(env, load_mw)
            if first_miss <= FOLLOWED and miss < least_miss - FOLLOWED:
                gain, least_miss = (before - after)[owner.users].sum(), miss
                gains[owner.users] = max(gain, 0.0) / len(owner.users)
    return dict(zip(searched.possible_agents, gains.tolist(), strict=True))


def _as_one_horizon(scenario: Scenario) -> Scenario:
    """Return the scenario for one outlook with foresight, which needs no forecast of arrivals."""
    steps, users = scenario.episode_steps, scenario.users
    fleets = {user.fleet for user in users if user.fleet}
    wider = {own: replace(own, expected_mw=np.zeros((len(own.hours), steps))) for own in fleets}
    users = tuple(replace(user, fleet=wider[user.fleet]) if user.fleet else user for user in users)
    return replace(scenario, horizon_steps=steps, users=users)


def _best_deviation(outlook: Outlook, k: int, played_mw: Floats) -> Floats:
    """Return the best loads (T, sites) that descents from several starts find for owner k."""
    owner: Owner = outlook.owners[k]
    own, hours = np.s_[:, owner.users], owner.step_hours
    weights = np.zeros(played_mw.shape)
    weights[own] = outlook.agents["carbon_weight"][owner.users]
    tariff, export_price = outlook.tariff_per_mwh[own], outlook.export_price_per_mwh[own]

    def objective(own_mw: Floats) -> Point:
        load_mw, parts_mw = played_mw.copy(), owner.split(own_mw)
        load_mw[own] = own_mw
        result = outlook.evaluate(load_mw)
        bill = hours * np.sum(own_mw * np.where(own_mw < 0, export_price, tariff))
        value = np.sum(weights * result.footprint_kg) + bill + owner.device_cost(own_mw)
        slope = result.gradient(footprint_kg=weights)[own] / hours
        rates = owner.rates(slope + tariff, slope + export_price)
        return Point(float(value), own_mw, parts_mw, rates, result.cost)

    intensity = outlook.evaluate(played_mw).intensity_kg_per_mwh[:, outlook.agents["bus"]]
    cost = scaled_costs(outlook, "intensity", intensity, np.zeros_like(intensity))
    own_cost = cost[:, slice(*outlook.all_owners.first_part[k : k + 2])]
    starts = [
        played_mw[own],
        best_response(owner, own_cost, played_mw[own]),
        outlook.default_mw[own],
    ]
    limits_mw, generator = owner.corridors.T, np.random.default_rng(k)
    for _ in range(RANDOM_LOADS // max(limits_mw.size, 4)):
        share = generator.uniform(-0.5, 1.5, limits_mw.shape)
        starts.append(share * limits_mw["p_max_mw"] + (1 - share) * limits_mw["p_min_mw"])

    descent = Descent(owner, objective, np.ones(len(owner.users), bool))
    points = [objective(owner.project(start)) for start in starts]
    size, tolerance = first_step_size(points[0].rates), TOLERANCE * abs(points[0].value)
    found = [descent.run(point, size, Stopping(10 * tolerance, 10, 50)) for point in points]
    best = min(found, key=lambda point: point.value)
    return descent.run(best, size / 10, Stopping(tolerance, 20, 100)).load_mw
