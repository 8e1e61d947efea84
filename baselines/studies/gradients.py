"""Compare `Evaluation.gradient` with central differences, and time it against an evaluation.

Each field gets random weights and a random direction of the loads. A case counts as smooth if its
two one-sided differences agree, and only then is there a derivative to compare. Rounding in the
solver, or a kink on each side, can spoil a difference. So a case that fails is tried again with a
step ten times longer and one ten times shorter.
"""

import time

import numpy as np

from cdr_env import ParallelEnv
from cdr_env.arrays import Floats
from cdr_env.simulation.evaluation import FIELDS
from cdr_env.simulation.outlook import Outlook

TOLERANCE = 1e-4
"""As a share of the gradient's norm."""


def outlook_and_loads(env: ParallelEnv, seed: int) -> tuple[Outlook, Floats]:
    """Play a few random steps, and return the outlook and some loads near the default plans."""
    generator = np.random.default_rng(seed)
    env.reset(seed=seed)
    for _ in range(seed % min(4, env.scenario.episode_steps)):
        env.step({a: generator.uniform(-0.3, 0.5, env.action_space(a).shape) for a in env.agents})
    outlook = env.outlook()
    stages = outlook.all_owners.corridors.T
    spread_mw = 0.05 * (stages["p_max_mw"] - stages["p_min_mw"])
    return outlook, outlook.default_mw + spread_mw * generator.normal(size=stages.shape)


def compare(
    outlook: Outlook, load_mw: Floats, seed: int, step_share: float = 1e-4
) -> dict[str, Floats]:
    """Return, by field, the gradient's error and the gap between the one-sided differences."""
    generator = np.random.default_rng(seed)
    direction = generator.normal(size=load_mw.shape) * (load_mw != 0)
    direction /= np.linalg.norm(direction)
    step_mw = step_share * max(np.abs(load_mw).mean(), outlook.problem.load_mw.mean())
    here, up, down = (outlook.evaluate(load_mw + k * step_mw * direction) for k in (0, 1, -1))
    found = {}
    for name in FIELDS:
        weights = generator.normal(size=getattr(here, name).shape)
        gradient = here.gradient(**{name: weights})
        rise, fall = (
            np.sum(weights * (getattr(x, name) - getattr(here, name))) for x in (up, down)
        )
        error = np.sum(gradient * direction) - (rise - fall) / 2 / step_mw
        found[name] = np.abs([error, (rise + fall) / step_mw]) / (np.linalg.norm(gradient) + 1e-9)
    return found


def time_against_an_evaluation(outlook: Outlook, load_mw: Floats) -> float:
    """Return the time of a gradient of all fields over that of a warm evaluation nearby."""
    generator, seconds = np.random.default_rng(0), np.zeros((40, 2))
    for row in seconds:
        near_mw = load_mw * (1 + 0.01 * generator.normal(size=load_mw.shape))
        began = time.process_time()
        result = outlook.evaluate(near_mw)
        evaluated = time.process_time()
        result.gradient(**dict.fromkeys(FIELDS, 1.0))
        row[:] = evaluated - began, time.process_time() - evaluated
    evaluation, gradient = np.median(seconds, axis=0)
    return float(gradient / evaluation)


def check_gradients(env: ParallelEnv, seeds: int = 20) -> tuple[Floats, Floats, int]:
    """Return each case's error and gap, and how many cases needed another step."""
    cases, retried = [], 0
    for seed in range(seeds):
        posed = *outlook_and_loads(env, seed), seed
        for field, (error, gap) in compare(*posed).items():
            if gap <= TOLERANCE < error:
                retried += 1
                error = min(compare(*posed, share)[field][0] for share in (1e-3, 1e-5))
            cases.append((error, gap))
    errors, gaps = np.transpose(cases)
    return errors, gaps, retried
