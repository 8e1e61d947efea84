"""Train one PPO policy for all users of year39, and play it on days that it has not seen.

    pip install ".[train]"
    python examples/train_ppo.py

This is plain Stable-Baselines3 on the raw observations and rewards. `cdr train` learns far more.
"""

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from cdr_env.envs.sb3 import SharedPolicyVecEnv


def footprint_t(act, days):
    """The users' mean daily footprint on validation days. The seed fixes days and forecasts."""
    env = SharedPolicyVecEnv("year39", episodes=days, split="validation")
    env.seed(0)
    observations, total_kg = env.reset(), 0.0
    for _ in range(env.scenario.episode_steps):
        observations, _, _, infos = env.step(act(observations))
        total_kg += sum(info["footprint_kg"] for info in infos)
    return total_kg / days / 1000


def main(steps=500_000, days=64, seed=0):
    torch.set_num_threads(1)
    # 16 training days at once, with 8 users each. Nothing is discounted, since energy that is put
    # off must still be drawn before midnight.
    env = SharedPolicyVecEnv("year39", episodes=16, split="train", reward="user")
    env = VecNormalize(env, norm_obs=False, gamma=1.0)
    settings = {"n_steps": 24, "batch_size": 512, "n_epochs": 4, "learning_rate": 1e-3}
    model = PPO("MlpPolicy", env, gamma=1.0, gae_lambda=0.8, seed=seed, device="cpu", **settings)
    model.learn(steps)

    generator = np.random.default_rng(seed)
    results = {
        "random": footprint_t(lambda seen: generator.uniform(-1, 1, (len(seen), 1)), days),
        "ppo": footprint_t(lambda seen: model.predict(seen, deterministic=True)[0], days),
    }
    for name, tonnes in results.items():
        print(f"{name:>6}: {tonnes:,.0f} t of CO2 a day")
    return results


if __name__ == "__main__":
    main()
