"""Measure how strong and how fast the policy `climate` is, on validation days.

    python scripts/check_climate.py [SCENARIO ...]

It takes about twenty minutes of one core for the five scenarios that it runs by default.
"""

import sys
import time
from dataclasses import replace

import numpy as np

import cdr_env
from cdr_baselines.optimisers.climate import Climate
from cdr_baselines.planner import Planner
from cdr_baselines.policies import make_policy
from cdr_env.scenario.model import ForecastError


def play_all(scenario, policy, days, **options):
    """Return each day's climate cost, and the time of a decision over that of a step."""
    env = cdr_env.parallel_env(scenario, **getattr(policy, "env_options", {}), **options)
    costs, seconds = [], np.zeros(2)
    for day in days:
        observations, _ = env.reset(0, {"episode": day})
        while env.agents:
            began, actions = time.process_time(), policy.act(env, observations)
            decided, (observations, *_, infos) = time.process_time(), env.step(actions)
            if not infos[env.possible_agents[0]]["fallback"]:  # IPOPT's time would flatter us
                seconds += decided - began, time.process_time() - decided
        costs.append(sum(period.climate_cost for period in env.history))
    return np.array(costs), seconds[0] / seconds[1]


def with_exact_forecasts(scenario):
    given = scenario.profiles
    errors = (ForecastError(),) * len(given.errors)
    return replace(scenario, profiles=replace(given, predicted=given.actual, errors=errors))


def check(name):
    scenario = cdr_env.load_scenario(name)
    days, exact = scenario.splits["validation"], with_exact_forecasts(scenario)
    play_all(scenario, Planner(Climate()), days[:1])  # load the compiled code
    nominal, social = (play_all(exact, make_policy(p), days)[0] for p in ("nominal", "social"))
    excess = play_all(exact, Planner(Climate()), days)[0] / np.minimum(nominal, social) - 1
    print(f"{name}, exact forecasts: at most {excess.max():+.1e} above nominal's and social's")

    price = {"carbon_damage_per_t": 1000 * scenario.carbon_price_per_kg}
    policies = make_policy("nominal"), make_policy("social"), Planner(Climate(starts=()))
    nominal, social, alone = (play_all(exact, p, days[::2], **price)[0].sum() for p in policies)
    print(f"  at the carbon price: {(nominal - alone) / (nominal - social):.2%} of social's saving")

    nominal = play_all(scenario, make_policy("nominal"), days)[0]
    costs, ratio = play_all(scenario, Planner(Climate(), replan=True), days)
    print(f"  a decision of climate+replan takes {ratio:.0f} steps' time")
    for label, policy in {
        "social+replan": make_policy("social", replan=True),
        "iterative+climate": make_policy("iterative", signal="climate"),
    }.items():
        share = np.sum(nominal - play_all(scenario, policy, days)[0]) / np.sum(nominal - costs)
        print(f"  {label} gets {share:.1%} of its saving")
    harder = play_all(scenario, Planner(Climate(effort=5), replan=True), days[::4])[0]
    added = np.sum(costs[::4] - harder) / np.sum((nominal - costs)[::4])
    print(f"  five times its effort adds {added:+.2%}, on every fourth day", flush=True)


if __name__ == "__main__":
    for each in sys.argv[1:] or ("year39", "mixed39", "storage39", "rts73", "cloud73"):
        check(each)
