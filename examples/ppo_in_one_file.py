"""Train PPO in plain torch, with one network for all users, and score it against the tuned rule.

    pip install ".[train]"
    python examples/ppo_in_one_file.py

The agents read their raw observations, whose only signal is the traced intensity. To try your own
algorithm, copy this file and replace `train`.
"""

import argparse
from dataclasses import asdict, dataclass

import torch
from torch import nn
from torch.distributions import Normal

import cdr_env
from cdr_baselines import score


@dataclass
class Settings:
    task: str = "rts73"
    seed: int = 0
    iterations: int = 40
    episodes: int = 16  # played side by side in each iteration
    epochs: int = 4
    batch_size: int = 1024
    learning_rate: float = 1e-3  # falls linearly to zero
    reward_gain: float = 5.0  # brings a step's saving to order one
    gae_lambda: float = 0.6
    clip_range: float = 0.2


def make_network(inputs, output_gain):
    layers = [nn.Linear(inputs, 64), nn.Linear(64, 64), nn.Linear(64, 1)]
    for layer, gain in zip(layers, (2**0.5, 2**0.5, output_gain), strict=True):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(layers[0], nn.Tanh(), layers[1], nn.Tanh(), layers[2])


class Agent(nn.Module):
    """A Gaussian policy and a critic. Both read one user's observation."""

    def __init__(self, inputs):
        super().__init__()
        self.mean, self.critic = make_network(inputs, 0.01), make_network(inputs, 1.0)
        self.log_std = nn.Parameter(torch.tensor([-0.4]))
        self.centre, self.spread = torch.zeros(inputs), torch.ones(inputs)

    def scale(self, observations):
        return ((torch.tensor(observations) - self.centre) / self.spread).clamp(-5, 5)

    def distribution(self, observations):
        return Normal(self.mean(observations), self.log_std.exp())

    def actor(self, names):
        """Return a function from observations to actions. This method makes it a local policy."""

        @torch.no_grad()
        def act(observations):
            return self.mean(self.scale(observations)).clamp(-1, 1).numpy()

        return act


@torch.no_grad()
def play(envs, agent):
    """Play one episode in each environment. Each result has shape (steps, episodes, users, n)."""
    observations, _ = envs.reset()
    steps = []
    for _ in range(envs.scenario.episode_steps):
        seen = agent.scale(observations)
        distribution = agent.distribution(seen)
        actions = distribution.sample()
        observations, rewards, _, _, _ = envs.step(actions.clamp(-1, 1).numpy())
        rewards = torch.tensor(rewards, dtype=torch.float32)[..., None]
        steps.append((seen, actions, distribution.log_prob(actions), rewards))
    return [torch.stack(column) for column in zip(*steps, strict=True)]


def estimate_advantages(rewards, values, gae_lambda):
    """Return generalised advantage estimates.

    Nothing is discounted, since energy that is put off must still be drawn before its deadline.
    """
    advantages = torch.zeros_like(rewards)
    next_value = next_advantage = 0.0
    for t in reversed(range(len(rewards))):
        advantages[t] = rewards[t] + next_value - values[t] + gae_lambda * next_advantage
        next_value, next_advantage = values[t], advantages[t]
    return advantages


def ppo_loss(agent, seen, actions, old_log_prob, advantages, returns, clip_range):
    ratio = (agent.distribution(seen).log_prob(actions) - old_log_prob).exp()
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    clipped = ratio.clamp(1 - clip_range, 1 + clip_range)
    policy_loss = -torch.min(ratio * advantages, clipped * advantages).mean()
    return policy_loss + 0.5 * (agent.critic(seen) - returns).square().mean()


def train(settings):
    torch.manual_seed(settings.seed)
    # The reward is what a step saves in climate cost against the default plan. The signal behind it
    # is not observed, so the policy stays in the track `intensity`.
    envs = cdr_env.vector_env(settings.task, settings.episodes, reward="climate", shaped=True)
    envs.reset(seed=settings.seed)
    agent = Agent(len(envs.observation_names))
    sample = torch.cat([play(envs, agent)[0] for _ in range(4)]).flatten(end_dim=-2)
    agent.centre, agent.spread = sample.mean(0), sample.std(0) + 0.01  # to standardise the inputs
    optimiser = torch.optim.Adam(agent.parameters(), eps=1e-5)

    for iteration in range(settings.iterations):
        seen, actions, log_prob, rewards = play(envs, agent)
        with torch.no_grad():
            values = agent.critic(seen)
        rewards = (settings.reward_gain * rewards).clamp(-10, 10)
        advantages = estimate_advantages(rewards, values, settings.gae_lambda)
        columns = seen, actions, log_prob, advantages, advantages + values
        columns = [column.flatten(end_dim=-2) for column in columns]

        share_left = 1 - iteration / settings.iterations
        optimiser.param_groups[0]["lr"] = settings.learning_rate * share_left
        decisions = len(columns[0])
        for _ in range(settings.epochs):
            for rows in torch.randperm(decisions).chunk(max(decisions // settings.batch_size, 1)):
                loss = ppo_loss(agent, *(column[rows] for column in columns), settings.clip_range)
                optimiser.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
                optimiser.step()
        if iteration % 5 == 0:
            print(f"iteration {iteration}: shaped return {envs.totals['reward'].mean():.2f}")
    envs.close()
    return agent


def main(settings):
    torch.set_num_threads(1)
    policies = {"ppo": train(settings)}
    results = score(policies, suite="v2-validation", tasks=[settings.task], workers=0)
    table = results.table.set_index("policy")
    print(table[["track", "score", "score_low", "score_high"]].round(2))
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Train PPO, and score it on validation days.")
    for name, default in asdict(Settings()).items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(default), default=default)
    main(Settings(**vars(parser.parse_args())))
