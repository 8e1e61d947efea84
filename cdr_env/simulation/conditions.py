"""What differs from episode to episode, whatever the agents do.

A reset draws the conditions, which then stay fixed. All other code reads the true values of the
profiles through the functions here.
"""

from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Floats, Record
from cdr_env.compiled import inline, kernel
from cdr_env.simulation.model import Model
from cdr_env.simulation.random_draws import Purpose, derive, key_for, uniform


class Seed(Record):
    """What decides the next episode of one environment."""

    value: np.uint64
    resets: np.uint64  # since the seed was given
    wanted_episode: int  # -1 to draw an episode from the split


class Episode(Record):
    index: int  # among the scenario's episodes
    first_row: int  # of the timeline
    key: np.uint64  # from which all the episode's random numbers are derived


class Conditions(NamedTuple):
    episode: Episode
    need: Floats  # (users,): the factor on each device's targets and state limits


def make_conditions(model: Model, size: int) -> Conditions:
    return Conditions(
        episode=Episode.zeros(size),
        need=np.zeros((size, len(model.user))),
    )


@kernel
def draw_conditions(model: Model, seed: Seed, conditions: Conditions) -> None:
    """Choose the next episode of a seed, and draw everything that holds for all of it."""
    episode, split = conditions.episode, model.split_episodes
    key = derive(derive(np.uint64(0), seed.value), seed.resets)
    sampled = split[int(uniform(key_for(key, Purpose.EPISODE, 0, 0)) * len(split))]
    episode.index = sampled if seed.wanted_episode < 0 else seed.wanted_episode
    episode.first_row, episode.key = model.episode_start[episode.index], derive(key, episode.index)
    seed.wanted_episode = -1
    seed.resets += np.uint64(1)
    for u in range(len(model.user)):
        sample = uniform(key_for(episode.key, Purpose.NEED, 0, model.user[u].first_site))
        conditions.need[u] = 1.0 + model.user[u].need_spread * (2.0 * sample - 1.0)


@inline
def true_value(model: Model, conditions: Conditions, step: int, profile: int) -> float:
    """Return a profile's true value in a step of the episode. Step -1 is the one before it."""
    return model.actual[max(conditions.episode.first_row + step, 0), profile]


@inline
def predicted_value(model: Model, conditions: Conditions, step: int, profile: int) -> float:
    """Return the value around which the forecasts of a profile scatter."""
    return model.predicted[conditions.episode.first_row + step, profile]


def true_profiles(model: Model, conditions: Conditions, first_step: int, periods: int) -> Floats:
    """Return `true_value` for some periods and all profiles, shape (periods, profiles)."""
    first_row = conditions.episode["first_row"] + first_step
    return model.actual[first_row : first_row + periods].copy()
