"""What differs from episode to episode, whatever the agents do.

A reset draws the conditions, which then stay fixed. All other code reads the true values of the
profiles through the functions here.
"""

from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Floats, Record, Records
from cdr_env.compiled import clip, inline, kernel
from cdr_env.simulation.model import Model
from cdr_env.simulation.outages import Outages, draw_outages, make_outages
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


class Drawn(Record):
    """In this episode, a profile's values are scale × value + offset, within its bounds."""

    scale: float
    offset: float


class Conditions(NamedTuple):
    episode: Episode
    need: Floats  # (users,): the factor on each device's targets and state limits
    drawn: Records[Drawn]  # (profiles,)
    outages: Outages


def make_conditions(model: Model, size: int) -> Conditions:
    return Conditions(
        episode=Episode.zeros(size),
        need=np.zeros((size, len(model.user))),
        drawn=Drawn.table(scale=np.ones((size, len(model.profile)))),
        outages=make_outages(model.outages, size),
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
    for varied in model.variation:
        drawn = conditions.drawn[varied.profile]
        key = key_for(episode.key, Purpose.VARIATION, 0, varied.profile)
        drawn.scale = _between(varied.scale_low, varied.scale_high, derive(key, 0))
        drawn.offset = _between(varied.offset_low, varied.offset_high, derive(key, 1))
    draw_outages(model.outages, episode.key, conditions.outages)


@inline
def _between(low: float, high: float, key: np.uint64) -> float:
    return low + (high - low) * uniform(key)


@inline
def _varied(model: Model, conditions: Conditions, profile: int, value: float) -> float:
    if len(model.variation) == 0:
        return value
    drawn, bounds = conditions.drawn[profile], model.profile[profile]
    return clip(drawn.scale * value + drawn.offset, bounds.minimum, bounds.maximum)


@inline
def true_value(model: Model, conditions: Conditions, step: int, profile: int) -> float:
    """Return a profile's true value in a step of the episode. Step -1 is the one before it."""
    row = max(conditions.episode.first_row + step, 0)
    return _varied(model, conditions, profile, model.actual[row, profile])


@inline
def predicted_value(model: Model, conditions: Conditions, step: int, profile: int) -> float:
    """Return the value around which the forecasts of a profile scatter."""
    row = conditions.episode.first_row + step
    return _varied(model, conditions, profile, model.predicted[row, profile])


def true_profiles(model: Model, conditions: Conditions, first_step: int, periods: int) -> Floats:
    """Return `true_value` for some periods and all profiles, shape (periods, profiles)."""
    first_row = conditions.episode["first_row"] + first_step
    drawn, bounds = conditions.drawn, model.profile
    values = drawn["scale"] * model.actual[first_row : first_row + periods] + drawn["offset"]
    return values.clip(bounds["minimum"], bounds["maximum"])
