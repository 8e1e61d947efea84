"""Train one policy for all users with TorchRL, by REINFORCE on the paper's day.

    python examples/torchrl_shared_policy.py

It prints the users' total footprint before and after, which falls. It needs the extra `examples`.
"""

import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.envs import ExplorationType, check_env_specs, set_exploration_type
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal

from cdr_env.envs.torchrl import TorchRLEnv

UPDATES, EPISODES = 15, 16

torch.manual_seed(0)
env = TorchRLEnv("paper39", num_envs=EPISODES, seed=0, shaped=True)
check_env_specs(env)

network = MLP(len(env.observation_names), 2, num_cells=[64])
policy = ProbabilisticActor(
    TensorDictModule(
        torch.nn.Sequential(network, NormalParamExtractor()),
        in_keys=[("agents", "observation")],
        out_keys=[("agents", "loc"), ("agents", "scale")],
    ),
    in_keys={"loc": ("agents", "loc"), "scale": ("agents", "scale")},
    out_keys=[("agents", "action")],
    distribution_class=TanhNormal,
)
optimiser = torch.optim.Adam(policy.parameters(), lr=3e-3)


@torch.no_grad()
def play(exploration):
    with set_exploration_type(exploration):
        return env.rollout(env.scenario.episode_steps, policy)


def footprint_t():
    last = play(ExplorationType.DETERMINISTIC)[:, -1]
    return last["next", "totals", "footprint_kg"].mean().item() / 1000


print(f"before: {footprint_t():.0f} t")
for _ in range(UPDATES):
    days = play(ExplorationType.RANDOM)
    to_come = days["next", "agents", "reward"].squeeze(-1).flip(1).cumsum(1).flip(1)
    advantage = to_come - to_come.mean(0)  # (episodes, steps, users)
    log_chance = policy.get_dist(days).log_prob(days["agents", "action"])
    optimiser.zero_grad()
    (-(advantage * log_chance).mean()).backward()
    optimiser.step()
print(f"after: {footprint_t():.0f} t")
