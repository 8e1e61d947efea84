"""The table of docs/speed.md: `social --replan` on the fast solver, against itself on IPOPT.

python scripts/check_social.py SCENARIO [EPISODES]    # spread over its test split
"""

import sys

import numpy as np

import cdr_env
from cdr_baselines.benchmark.task import spread_over
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy

scenario = cdr_env.load_scenario(sys.argv[1])
episodes = spread_over(scenario.splits["test"], int(sys.argv[2]) if sys.argv[2:] else None, "test")
policies = [make_policy("social", replan=True, solver=solver) for solver in ("fast", "ipopt")]
env, figures = make_env(scenario, policies[0]), []
for episode in episodes:
    for policy in policies:  # in turns, and both played by the fast solver
        cost = play(env, policy, episode).total_cost
        seconds = sum(record.cpu_seconds for record in policy.records)
        figures.append((cost, seconds, sum(record.plan.fallbacks for record in policy.records)))
cost, seconds, fallbacks = np.reshape(figures, (-1, 2, 3)).T
plans = len(episodes) * scenario.episode_steps
fast_ms, ipopt_ms = 1000 * seconds.sum(axis=1) / plans
print(f"{scenario.name}: {plans} plans, of which {fallbacks[0].sum():.0f} fell back")
print(f"{fast_ms:.1f} ms a plan against {ipopt_ms:.0f} ms: {ipopt_ms / fast_ms:.0f} times faster")
print(f"cost as played: {cost[0].sum() / cost[1].sum() - 1:+.1e} in all, ", end="")
print(f"and at most {np.abs(cost[0] / cost[1] - 1).max():.1e} apart in one episode")
