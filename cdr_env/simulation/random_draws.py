"""Random draws as pure functions of a key and of what they are for.

No draw depends on how many came before, so every policy meets the same episode for one seed.
"""

import math
from enum import IntEnum

import numpy as np

from cdr_env.compiled import inline


class Purpose(IntEnum):
    EPISODE = 0
    NEED = 1
    IGNORE = 2
    FORECAST = 3
    VARIATION = 4
    FAILURE = 5
    SESSION = 16


@inline
def derive(key: np.uint64, label: int | np.uint64) -> np.uint64:
    """An independent key for each label, by the mixing function of SplitMix64."""
    z = key + (np.uint64(label) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def key_for(key: np.uint64, purpose: Purpose, step: int, item: int) -> np.uint64:
    return derive(derive(derive(key, purpose.value), step), item)


@inline
def uniform(key: np.uint64) -> float:
    """In [0, 1)."""
    return float(key >> np.uint64(11)) * 2.0**-53


@inline
def normal(key: np.uint64) -> float:
    radius = math.sqrt(-2.0 * math.log(1.0 - uniform(key)))
    return radius * math.cos(2.0 * math.pi * uniform(derive(key, 0)))
