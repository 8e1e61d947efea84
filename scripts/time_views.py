"""Time the batched multi-agent views beside those that they stand in for, in turns.

    python scripts/time_views.py [scenario] [--rounds 8] [--seconds 1]

It prints what a step of `vector_env` costs against one of the central vector, and how much faster
`TorchRLEnv` collects than TorchRL's PettingZoo wrapper. Each has 64 episodes, one thread and random
actions, and resets count. The second ratio needs the extra `examples`.
"""

import argparse
import time
from importlib.util import find_spec

import cdr_env
from cdr_baselines.studies.speed import VECTOR_SIZE, Runner, take_turns


class AgentsRunner(Runner):
    def __init__(self, scenario):
        super().__init__(scenario, VECTOR_SIZE)
        self.env = cdr_env.vector_env(scenario, VECTOR_SIZE)
        self._shape = (scenario.episode_steps, *self.env.action_space.shape)


def collection_seconds(scenario, rounds):
    """The CPU time that each takes to roll out a batch of whole episodes, with the global state."""
    import torch
    from torchrl.envs import PettingZooWrapper, SerialEnv

    from cdr_env.envs.torchrl import TorchRLEnv

    def wrapped():
        game = cdr_env.parallel_env(scenario)
        return PettingZooWrapper(
            game, group_map={"agents": game.possible_agents}, return_state=True
        )

    torch.set_num_threads(1)
    envs = {"native": TorchRLEnv(scenario, VECTOR_SIZE), "wrapper": SerialEnv(VECTOR_SIZE, wrapped)}
    seconds = dict.fromkeys(envs, 0.0)
    for env in envs.values():
        env.set_seed(0)
        env.rollout(1)
    for _ in range(rounds):
        for name, env in envs.items():
            start = time.process_time()
            collected = env.rollout(scenario.episode_steps)
            seconds[name] += (time.process_time() - start) / rounds
            assert collected.shape == (VECTOR_SIZE, scenario.episode_steps)
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenario", nargs="?", default="year39")
    parser.add_argument("--rounds", type=int, default=8)
    parser.add_argument("--seconds", type=float, default=1.0, help="of a vector's turn")
    asked = parser.parse_args()
    scenario = cdr_env.load_scenario(asked.scenario)

    runners = {"agents": AgentsRunner(scenario), "central": Runner(scenario, VECTOR_SIZE)}
    timings = take_turns(runners, asked.rounds, asked.seconds)
    ours, central = (timing.microseconds for timing in timings.values())
    print(f"vector_env {ours:.0f} µs a step, central {central:.0f}: {ours / central:.2f} the cost")

    if not find_spec("torchrl"):
        raise SystemExit("TorchRL is not installed: in a clone, pip install '.[examples]'")
    steps = VECTOR_SIZE * scenario.episode_steps
    ours, theirs = (1e6 * s / steps for s in collection_seconds(scenario, asked.rounds).values())
    print(f"TorchRLEnv {ours:.0f} µs a step, wrapper {theirs:.0f}: {theirs / ours:.1f} as fast")


if __name__ == "__main__":
    main()
