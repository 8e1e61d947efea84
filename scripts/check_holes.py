"""Score policies that ignore every signal on the validation days of the suite v2.

python scripts/check_holes.py [--episodes N] [--tasks A,B]

A task has a hole if one of them comes near the tuned rules, whose stored scores are printed first.
"""

import argparse

import numpy as np

from cdr_baselines.benchmark.references import read_references
from cdr_baselines.benchmark.suite import read_suite
from cdr_baselines.benchmark.task import spread_over
from cdr_env import vector_env

RULES = "proportional+intensity", "proportional+climate"
POLICIES = {
    "least power": lambda step, hour, default, may_drop: -1,
    "half power": lambda step, hour, default, may_drop: 0,
    "full power": lambda step, hour, default, may_drop: 1,
    "switch every step": lambda step, hour, default, may_drop: (-1) ** step,
    "switch every third step": lambda step, hour, default, may_drop: (-1) ** (step // 3),
    "default plan ± 0.1": lambda step, hour, default, may_drop: default + 0.1 * (-1) ** step,
    "default plan ± 0.3": lambda step, hour, default, may_drop: default + 0.3 * (-1) ** step,
    "full power from 9 to 16": lambda step, hour, default, may_drop: np.where(
        (hour >= 9) & (hour < 16), 1, default
    ),
    "least power from 16 to 22": lambda step, hour, default, may_drop: np.where(
        (hour >= 16) & (hour < 22), -1, default
    ),
    "drop work and comfort": lambda step, hour, default, may_drop: np.where(may_drop, -1, default),
}


def climate_costs(envs, policy, episodes, seed):
    """Play all the episodes at once, and return each one's climate cost."""
    users = envs.scenario.users
    may_drop = np.array([u.dynamics.unmet_price > 0 or u.kind == "thermostatic" for u in users])
    columns = [envs.observation_names.index(n) for n in ("hour_sin", "hour_cos", "default[0]")]
    seen = envs.reset(seed=[seed] * len(episodes), options={"episode": episodes})[0]
    for step in range(envs.scenario.episode_steps):
        sine, cosine, default = np.moveaxis(seen[..., columns].astype(float), -1, 0)
        hour = np.round(np.arctan2(sine, cosine) * 12 / np.pi, 2) % 24
        actions = np.broadcast_to(policy(step, hour, default, may_drop), default.shape)
        seen = envs.step(actions.astype(float)[..., None])[0]
    return envs.totals["climate_cost"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Look for holes in the suite v2.")
    parser.add_argument("--suite", default="v2-validation")
    parser.add_argument("--tasks")
    parser.add_argument("--episodes", type=int)
    arguments = parser.parse_args()
    suite = read_suite(arguments.suite)
    for name in suite.choose(arguments.tasks):
        task = suite.load_task(name)
        episodes = spread_over(task.episodes, arguments.episodes, name)
        stored = read_references(suite, {name: task}).tasks[name].results
        places = [task.episodes.index(episode) for episode in episodes]
        costs = {
            row: np.take(stored[row]["climate_cost"], places).sum()
            for row in ("nominal", "climate+replan", *RULES)
        }
        nominal, best = costs.pop("nominal"), costs.pop("climate+replan")
        envs = vector_env(task.scenario, len(episodes), threads=1, **task.env_options)
        for row, policy in POLICIES.items():
            costs[row] = climate_costs(envs, policy, episodes, task.seed).sum()
        for row, cost in costs.items():
            print(f"{name}, {row}: {100 * (nominal - cost) / (nominal - best):.1f}%", flush=True)
