"""Train one policy for all users with Stable-Baselines3's PPO, and score it on validation days.

    pip install ".[train]"
    python examples/train_ppo.py [TASK [SEED]]

The agents read their raw observations, whose only signal is the traced intensity. Each is rewarded
for what a step saves in climate cost against its default plan.
"""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from cdr_baselines import score
from cdr_env.envs.sb3 import SharedPolicyVecEnv


class Trained:
    """The trained network, with its scaling of observations, as a local policy."""

    def __init__(self, network, scaling):
        self.network, self.scaling = network, scaling

    def actor(self, names):
        def act(observations):
            scaled = self.scaling.normalize_obs(observations)
            return self.network.predict(scaled, deterministic=True)[0]

        return act


def main(task="year39", seed=0, steps=300_000):
    torch.set_num_threads(1)
    # Nothing is discounted, since energy that is put off must still be drawn before its deadline.
    env = VecNormalize(SharedPolicyVecEnv(task, episodes=8, reward="climate", shaped=True), gamma=1)
    model = PPO("MlpPolicy", env, gamma=1, n_steps=48, batch_size=256, seed=int(seed), device="cpu")
    model.learn(steps)

    policies = {"ppo": Trained(model.policy, env)}
    results = score(policies, suite="v2-validation", tasks=[task], workers=0)
    table = results.table.set_index("policy")
    print(table[["track", "score", "score_low", "score_high"]].round(2))
    return table


if __name__ == "__main__":
    main(*sys.argv[1:])
