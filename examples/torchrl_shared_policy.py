"""Train one policy for all users with TorchRL, by REINFORCE on the paper's day.

    python examples/torchrl_shared_policy.py

It prints the users' total footprint before and after, which falls. It needs the extra `examples`.
"""

import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.envs import ExplorationType, PettingZooWrapper, check_env_specs, set_exploration_type
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal

import cdr_env

UPDATES, EPISODES = 15, 4

torch.manual_seed(0)
game = cdr_env.parallel_env("paper39")
env = PettingZooWrapper(game, group_map={"users": game.possible_agents}, seed=0)
check_env_specs(env)

network = MLP(len(game.observation_names), 2, num_cells=[64])
policy = ProbabilisticActor(
    TensorDictModule(
        torch.nn.Sequential(network, NormalParamExtractor()),
        in_keys=[("users", "observation")],
        out_keys=[("users", "loc"), ("users", "scale")],
    ),
    in_keys={"loc": ("users", "loc"), "scale": ("users", "scale")},
    out_keys=[("users", "action")],
    distribution_class=TanhNormal,
)
optimiser = torch.optim.Adam(policy.parameters(), lr=3e-3)


@torch.no_grad()
def play(exploration):
    with set_exploration_type(exploration):
        return env.rollout(game.scenario.episode_steps, policy)


def footprint_t():
    day = play(ExplorationType.DETERMINISTIC)
    return day["next", "users", "info", "footprint_kg"].sum().item() / 1000


print(f"before: {footprint_t():.0f} t")
for _ in range(UPDATES):
    days = torch.stack([play(ExplorationType.RANDOM) for _ in range(EPISODES)])
    to_come = days["next", "users", "reward"].squeeze(-1).flip(1).cumsum(1).flip(1)
    advantage = to_come - to_come.mean(0)  # (episodes, steps, users)
    log_chance = policy.get_dist(days).log_prob(days["users", "action"])
    optimiser.zero_grad()
    (-(advantage * log_chance).mean()).backward()
    optimiser.step()
print(f"after: {footprint_t():.0f} t")
