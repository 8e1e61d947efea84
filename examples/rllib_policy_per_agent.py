"""Train one PPO policy for each user with RLlib, on a Ray cluster that is already running.

    python examples/rllib_policy_per_agent.py HOST:PORT --iterations 20

It prints the users' total shaped return after each iteration, and then each user's policy
with its number of weights. It needs the extra `examples`, on every machine of the cluster.
"""

import argparse
import re

import ray
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune import register_env

import cdr_env

parser = argparse.ArgumentParser(description="Train one PPO policy for each user with RLlib.")
parser.add_argument("address", help="the cluster's HOST:PORT")
parser.add_argument("--scenario", default="paper39")
parser.add_argument("--iterations", type=int, default=20)
parser.add_argument("--steps", type=int, default=480, help="environment steps per iteration")
parser.add_argument("--runners", type=int, default=1, help="processes that play episodes")
arguments = parser.parse_args()
if not re.fullmatch(r"[^/]+:\d+", arguments.address):  # Ray would start a cluster of its own
    parser.error(f"expected a running cluster's HOST:PORT, got {arguments.address!r}")

scenario = cdr_env.load_scenario(arguments.scenario)
agents = [user.name for user in scenario.users]


def make_env(config):
    env = ParallelPettingZooEnv(cdr_env.parallel_env(scenario, shaped=True))
    env.agents, env.possible_agents = list(agents), list(agents)  # the wrapper's order varies
    return env


ray.init(arguments.address)
try:
    register_env("cdr", make_env)
    algorithm = (
        PPOConfig()
        .environment("cdr")
        .multi_agent(policies=set(agents), policy_mapping_fn=lambda agent, *_, **__: agent)
        .env_runners(num_env_runners=arguments.runners, batch_mode="complete_episodes")
        .rl_module(model_config={"fcnet_hiddens": [64, 64]})
        .training(
            train_batch_size_per_learner=arguments.steps,
            minibatch_size=min(arguments.steps, 120),
            num_epochs=4,
            lr=1e-3,
            gamma=1.0,  # a discount would reward putting energy off until the deadline
        )
        .debugging(seed=0)
        .build_algo()
    )
    for iteration in range(arguments.iterations):
        reward = algorithm.train()["env_runners"]["episode_return_mean"]
        print(f"iteration {iteration}: reward {reward:.3f}")
    for agent in agents:
        weights = sum(part.numel() for part in algorithm.get_module(agent).parameters())
        print(f"policy {agent}: {weights} weights")
    algorithm.stop()
finally:
    ray.shutdown()
