"""Check by replay that a policy chose each agent's actions from that agent's observations alone."""

import numpy as np

from cdr_env import LocalPolicy, ParallelEnv
from cdr_env.arrays import Floats
from cdr_env.policy import call_actor, make_actor

REPLAYED_AGENTS = 4
REPLAY_TOLERANCE = 1e-4


def check_by_replay(
    policy: LocalPolicy, env: ParallelEnv, observations: np.ndarray, actions: Floats, first: int
) -> str | None:
    """Feed a few agents' recorded observations, each alone, to a new actor, and compare actions.

    Arguments:
        policy: the policy that played an episode of `env`.
        observations: what its agents saw, shape (steps, agents, entries).
        actions: what they did, shape (steps, agents, 1).
        first: the index of the first agent to replay. The others are spread evenly from there.

    Returns:
        Why the policy is not local, or None if every action was repeated.
    """
    agents = env.possible_agents
    spread = (first + k * len(agents) // REPLAYED_AGENTS for k in range(REPLAYED_AGENTS))
    for u in sorted({index % len(agents) for index in spread}):
        alone = f"replayed alone, {agents[u]}"
        try:
            actor = make_actor(policy, env.observation_names, agents[u : u + 1])
            for step, (seen, done) in enumerate(zip(observations, actions, strict=True)):
                gap = np.abs(call_actor(actor, seen[u : u + 1], done.shape[-1]) - done[u]).max()
                if not gap <= REPLAY_TOLERANCE:
                    return (
                        f"{alone} acted differently at step {step}, by {gap:.2g}, so the actor "
                        "mixes agents' rows or is not deterministic"
                    )
        except Exception as error:
            return f"{alone} made the actor raise {type(error).__name__}: {error}"
    return None
