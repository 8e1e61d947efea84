"""Record the social optimum's play, and teach a policy that sees one bus to do the same.

    pip install ".[train]"
    python examples/clone_the_optimum.py

The teacher knows the whole system and plans again at every step. The pupil is fitted to its
actions.
"""

import numpy as np
import torch

import cdr_env
from cdr_baselines.optimisers.social import Social
from cdr_baselines.training.features import Features

OPTIONS = {"signals": ["price"]}


def record(days):
    """Each user's observations on training days, and the teacher's action for each."""
    env, social = cdr_env.parallel_env("year39", split="train", **OPTIONS), Social()
    seen, taught = [], []
    for seed in range(days):
        observations, load_mw = env.reset(seed=seed)[0], None
        while env.agents:
            load_mw = social(env.outlook(), load_mw).load_mw  # starts from the last plan
            actions = {a: env.action_for(a, load_mw[0, u]) for u, a in enumerate(env.agents)}
            seen += observations.values()
            taught += actions.values()
            observations = env.step(actions)[0]
    return Features("summary", env.observation_names), np.array(seen), np.array(taught)


def fit(inputs, actions, updates):
    inputs, actions = torch.tensor(inputs), torch.tensor(actions, dtype=torch.float32)
    layers = torch.nn.Linear(inputs.shape[1], 64), torch.nn.Tanh(), torch.nn.Linear(64, 1)
    network = torch.nn.Sequential(*layers)
    optimiser = torch.optim.Adam(network.parameters(), 3e-3)
    for _ in range(updates):
        batch = torch.randint(len(inputs), (512,))
        optimiser.zero_grad()
        torch.nn.functional.mse_loss(network(inputs[batch]), actions[batch]).backward()
        optimiser.step()
    return network.requires_grad_(False)


def daily_cost(act, days):
    """On validation days. The seeds fix days and forecasts."""
    env, total = cdr_env.parallel_env("year39", split="validation", **OPTIONS), 0.0
    for seed in range(days):
        observations = env.reset(seed=seed)[0]
        while env.agents:
            observations = env.step(act(env, np.array(list(observations.values()))))[0]
        total += sum(period.cost for period in env.history)
    return total / days


def main(days=200, updates=4000, test_days=56):
    torch.manual_seed(0)
    torch.set_num_threads(1)
    features, seen, taught = record(days)
    network = fit(features(seen), taught, updates)

    def clone(env, seen):
        return dict(zip(env.agents, network(torch.tensor(features(seen))).numpy(), strict=True))

    policies = {"nominal": lambda env, seen: env.default_actions(), "clone": clone}
    results = {name: daily_cost(act, test_days) for name, act in policies.items()}
    for name, cost in results.items():
        print(f"{name:>7}: {cost:,.0f} $ a day")
    return results


if __name__ == "__main__":
    main()
