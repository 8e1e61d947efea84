"""Record an optimiser's play as a Minari data set, for offline RL or imitation.

    python examples/minari_record_optimiser.py --policy social --episodes 10

It prints the size of the data set, which `minari.load_dataset("cdr/year39/social-v0")` then reads
from Minari's folder (`MINARI_DATASETS_PATH`). It needs the extra `examples`.
"""

import argparse

import gymnasium
import minari
import numpy as np

from cdr_baselines.policies import PLANNERS, make_policy

parser = argparse.ArgumentParser(description="Record an optimiser's play as a Minari data set.")
parser.add_argument("--policy", choices=PLANNERS, default="social")
parser.add_argument("--episodes", type=int, default=10)
arguments = parser.parse_args()

policy = make_policy(arguments.policy)
env = gymnasium.make("cdr_env/Central-v0", scenario="year39", reward="system", **policy.env_options)
recorder = minari.DataCollector(env, record_infos=True)
game = env.unwrapped.game  # the multi-agent environment, which policies are written for

for seed in range(arguments.episodes):  # each seed draws a day of the training split
    recorder.reset(seed=seed)
    policy.reset(game, seed)
    while game.agents:
        actions = policy.act(game, {})  # a planner reads the outlook, and no observations
        joint = np.concatenate([actions[agent] for agent in game.agents])
        recorder.step(joint.astype(np.float32))

dataset = recorder.create_dataset(
    f"cdr/year39/{arguments.policy}-v0",
    algorithm_name=arguments.policy,
    description=f"The {arguments.policy} planner on training days of year39.",
)
print(f"{dataset.id}: {dataset.total_episodes} episodes, {dataset.total_steps} steps")
