"""Train a day-ahead planner by backpropagating the users' footprint through the AC dispatch.

    python examples/train_through_the_dispatch.py [DISPATCHES]

A small network maps the morning's forecasts to the day's loads on `year39`. It is compared on the
validation days with `iterative`, and with PPO after as many dispatches. It needs the extra `train`.
docs/gradients.md gives the results.
"""

import sys

import numpy as np
import torch
from stable_baselines3 import PPO

import cdr_env
from cdr_baselines.optimisers.plan import Plan
from cdr_baselines.planner import Planner
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy
from cdr_env.autograd import evaluate
from cdr_env.envs.sb3 import SharedPolicyVecEnv

DISPATCHES = int(sys.argv[1]) if len(sys.argv) > 1 else 4000
scenario = cdr_env.load_scenario("year39")
torch.manual_seed(0)

# One network serves every user and hour.
network = torch.nn.Sequential(torch.nn.Linear(5, 32), torch.nn.Tanh(), torch.nn.Linear(32, 1))


def plan(outlook):
    """Return feasible loads (hours, users) as a tensor that depends on the network's weights."""
    own, price = outlook.published("intensity")[0] / 500, outlook.published("price")[0] / 50
    everyones = np.broadcast_to(own.mean(axis=1, keepdims=True), own.shape)
    series = own, everyones, price.clip(0, 3)
    features = [*(each - each.mean(axis=0) for each in series), own - 1, everyones - 1]
    lean = network(torch.tensor(np.stack(features, axis=-1), dtype=torch.float32))[..., 0]
    wish_mw = torch.tensor(outlook.default_mw) * (1 + lean)

    # The projection onto each user's limits and daily energy shifts all free hours equally. So its
    # derivative passes a change in those hours on, less the mean of that change.
    load_mw = outlook.all_owners.project(wish_mw.detach().numpy())
    limits = outlook.all_owners.corridors.T
    free = torch.tensor((limits["p_min_mw"] < load_mw) & (load_mw < limits["p_max_mw"]))
    change = free * (wish_mw - wish_mw.detach())
    return torch.tensor(load_mw) + change - free * change.sum(0) / free.sum(0).clamp(min=1)


# Each training day's outlook takes one dispatch, and each update another.
env, outlooks = cdr_env.parallel_env(scenario), []
for day in scenario.splits["train"][: DISPATCHES // 4]:
    env.reset(seed=0, options={"episode": day})
    outlooks.append(env.outlook())
optimiser, updates = torch.optim.Adam(network.parameters(), lr=3e-3), DISPATCHES - len(outlooks)
decay = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, updates)
for k in np.random.default_rng(0).integers(len(outlooks), size=updates):
    footprint_kg = evaluate([outlooks[k]], plan(outlooks[k])[None]).footprint_kg.sum()
    optimiser.zero_grad()
    (footprint_kg / 1e6).backward()
    torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
    optimiser.step()
    decay.step()

# One step of PPO's environment is one dispatch, with a sample for each user.
envs = SharedPolicyVecEnv(scenario, episodes=4, signals=["price"])
ppo = PPO("MlpPolicy", envs, n_steps=24, batch_size=256, gamma=1.0, seed=0)
ppo.learn(DISPATCHES * len(scenario.users))


class PpoPolicy:
    def __init__(self):
        self.env_options = {"signals": ["price"]}

    def act(self, env, observations):
        actions = ppo.predict(np.array(list(observations.values())), deterministic=True)[0]
        return dict(zip(observations, actions, strict=True))


def plan_once(outlook, start_mw=None):
    load_mw = plan(outlook).detach().numpy()
    return Plan(load_mw, outlook.evaluate(load_mw).cost)


policies = {
    "nominal": make_policy("nominal"),
    "iterative": make_policy("iterative"),
    "PPO": PpoPolicy(),
    "network": Planner(plan_once),
}
totals = {}
for name, policy in policies.items():
    env = make_env(scenario, policy)
    results = [play(env, policy, day) for day in scenario.splits["validation"][: DISPATCHES // 20]]
    totals[name] = np.sum([(sum(r.footprint_kg.values()), r.emissions_kg) for r in results], axis=0)
    footprint, emissions = 100 * (totals[name] / totals["nominal"] - 1)
    print(f"{name:10} footprint {footprint:+.1f}%, system emissions {emissions:+.1f}%")
