"""What a network reads: a fixed function of the observation, the same in training and in play.

Stored policies depend on every number here. A change needs a new kind beside the old ones.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from cdr_env.errors import InputError
from cdr_env.simulation.observations import DEVICE, TIME

from .observations import ObservationParser, ParsedObservation

Kind = Literal["summary", "portable", "memory", "raw"]
PORTABLE = ("portable", "memory")
"""The kinds that have the same inputs in every scenario."""
QUANTILES = np.linspace(0.0, 1.0, 7, dtype=np.float32)
NEXT_PERIODS = 2
SMALL_GAP = 0.05
"""Gaps between two periods count in proportion up to about this size, and by their log beyond."""
TIE = 0.01
MEAN_WINDOWS, EXTREME_WINDOWS = np.array([1, 2, 4, 6, 9, 13, 23]), np.array([3, 7, 12])
"""In periods. A thermostatic load or a small battery can wait for only a few."""
SOON_AND_ALL = np.array([4, 23])
REMEMBERED_PERIODS, LAGS = 24, np.array([1, 2, 4])
LEADS = np.array([3, 4, 5, 6, 8, 10, 12, 15, 18])
HARMONICS, SIZE_FREQUENCIES = np.arange(2, 5), np.array([4, 8, 16, 32])


class Features:
    """Maps observations (rows, entries) to inputs (rows, `size`).

    `raw` changes nothing. `summary` keeps the scalars, and replaces each of a user's forecasts by
    how the later periods compare with the present, which is what shifting a load turns on. A
    central agent gets that for each user, and then the operator's entries as they are.

    `portable` is one user's, and has the same inputs in every scenario. See `_portable`.
    `memory` adds to it the past of the followed signal, so it must be given every step in order.
    """

    def __init__(self, kind: str, names: Sequence[str]) -> None:
        self.kind = kind
        if kind == "summary":
            self._index(names)
        if kind in PORTABLE:
            self._read = ObservationParser(names)
        self._past = np.zeros((0, 0))
        self.size = self(np.zeros((1, len(names)), np.float32)).shape[1]
        self._past = np.zeros((0, 0))

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        if self.kind == "raw":
            return observations
        if self.kind == "portable":
            return _portable(self._read(observations), self._read.signals)
        if self.kind == "memory":
            seen = self._read(observations)
            parts = [_portable(seen, self._read.signals), *self._recall(seen), *_details(seen)]
            return np.concatenate(parts, axis=1, dtype=np.float32)
        forecasts = observations[:, self._forecasts]  # (rows, users, series, horizon)
        later = np.arange(1, forecasts.shape[-1])
        wait = np.rint((observations[:, self._wait, None] + 1) / 2 * forecasts.shape[-1])
        can_draw = forecasts[:, :, self._p_max, 1:] > 0
        counted = can_draw & ((later <= wait) | (wait == 0))
        need = (forecasts[:, :, self._default, 0].clip(-1, 1) + 1) / 2
        summary = _summarise(forecasts, counted[:, :, None], need[:, :, None, None])
        parts = [observations[:, self._kept], summary.reshape(len(observations), -1)]
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def _recall(self, seen: ParsedObservation) -> list[np.ndarray]:
        """Compare the followed signal with its earlier values, and with its last forecast.

        A row's memory holds that forecast, and then the values from the latest to the earliest. At
        the start of an episode, the present value stands in for all of them.
        """
        now = seen.rate[:, :1]
        past = now.repeat(REMEMBERED_PERIODS, axis=1)
        if len(self._past) == len(now):
            past = np.where(seen.entries["time_left"] == 1, past, self._past)
        values = np.hstack([now, past[:, 1:]])
        self._past = np.hstack([seen.rate.take([1], axis=1, mode="clip"), values[:, :-1]])
        levels = (of(values, axis=1, keepdims=True) for of in (np.mean, np.min, np.max))
        return [_squeezed(past[:, [0, *LAGS]] - now), *levels]

    def _index(self, names: Sequence[str]) -> None:
        at = {name: k for k, name in enumerate(names)}
        users = [name.removesuffix("p_max[0]") for name in names if name.endswith("p_max[0]")]
        try:
            own = [name.removeprefix(users[0]) for name in names if name.startswith(users[0])]
            series = [name.removesuffix("[0]") for name in own if name.endswith("[0]")]
            horizon = range(sum(name.startswith("p_max[") for name in own))
            self._forecasts = np.array(
                [[[at[f"{user}{name}[{h}]"] for h in horizon] for name in series] for user in users]
            )
            self._wait = np.array([at[f"{user}time_to_target"] for user in users])
            self._default, self._p_max = series.index("default"), series.index("p_max")
        except (IndexError, KeyError, ValueError):
            raise InputError("observation_names: expected the names of an observation") from None
        self._kept = np.setdiff1d(np.arange(len(names)), self._forecasts)


def _portable(seen: ParsedObservation, signals: Sequence[str]) -> np.ndarray:
    """Describe the device, summarise each rate, and give the followed rate in more detail."""
    entries, rate, level = seen.entries, seen.pool_rate, seen.rate_level()
    in_pool = (rate != seen.rate).any(axis=1, keepdims=True)
    now = (*TIME, *DEVICE, "default", "p_max", "p_min", "weather", "tank_intensity")
    device = [entries[name][:, :1] for name in now] + [
        seen.is_storage,
        seen.is_thermostatic,
        in_pool,
    ]
    device += [seen.later_mean(entries["default"]), 2 * seen.reach.mean(axis=1, keepdims=True) - 1]
    device += [entries["export_price"][:, :1]]
    for name in ("export_price", "weather"):
        device.append(_squeezed(seen.mean_gaps(entries[name]).take(SOON_AND_ALL, 1, mode="clip")))

    # The fuller a store or the warmer a room, the lower the rate at which it takes more.
    empty = -entries["gain_sign"] * entries["state"]
    need = np.where(seen.is_storage | seen.is_thermostatic, empty, entries["default"][:, :1]).clip(
        -1, 1
    )
    names = ("intensity", "tariff", *signals)
    rates = np.stack([entries.get(f"pool_{name}", entries[name]) for name in names], axis=1)
    summary = _summarise(rates, seen.reach[:, None, 1:], (need[:, None] + 1) / 2)

    gaps, means = np.where(seen.reach, rate - rate[:, :1], 0), seen.mean_gaps(rate)
    elsewhere = (rate - seen.rate)[:, :1]
    cheapness = means[:, -1:] + elsewhere
    course = [means.take(MEAN_WINDOWS, axis=1, mode="clip"), elsewhere, cheapness]
    for extreme in (np.maximum, np.minimum):
        course.append(extreme.accumulate(gaps, axis=1).take(EXTREME_WINDOWS, axis=1, mode="clip"))
    plain = np.hstack([2 * cheapness / level, seen.later_mean(rate)]).clip(-2, 2)
    parts = *device, summary.reshape(len(rate), -1), _squeezed(np.hstack(course) / level), plain
    return np.concatenate(parts, axis=1, dtype=np.float32)


def _details(seen: ParsedObservation) -> list[np.ndarray]:
    """Return the gaps to single later periods, and Fourier features of the hour and of the size.

    The latter let one small network treat single hours, and users of similar size, differently.
    """
    entries = seen.entries
    gaps = np.where(entries["p_max"] > 0, seen.rate - seen.rate[:, :1], 0)
    angles = np.arctan2(entries["hour_sin"], entries["hour_cos"]) * HARMONICS
    sizes = np.sin((entries["size"] + 1) * SIZE_FREQUENCIES)
    return [_squeezed(gaps.take(LEADS, axis=1, mode="clip")), np.cos(angles), np.sin(angles), sizes]


def _summarise(forecasts: np.ndarray, counted: np.ndarray, need: np.ndarray) -> np.ndarray:
    """The present value, its rank, and the gaps from it to the later periods that are `counted`.

    Of the gaps it gives the mean, the first few, fixed quantiles, and the quantile at `need`, the
    share of periods in which the device must run flat out. That one is a price taker's threshold.
    """
    present = forecasts[..., :1]
    gaps = np.where(counted, forecasts[..., 1:] - present, 0)
    count = counted.sum(axis=-1, keepdims=True, dtype=np.float32)
    padded = np.concatenate([gaps, np.zeros((*gaps.shape[:-1], NEXT_PERIODS), np.float32)], axis=-1)
    levels = np.concatenate(
        [need, np.broadcast_to(QUANTILES, (*need.shape[:-1], len(QUANTILES)))], axis=-1
    )
    ordered = padded.copy()
    ordered[..., :-NEXT_PERIODS] = np.sort(np.where(counted, gaps, np.inf), axis=-1)
    places = np.rint(levels * np.maximum(count - 1, 0)).astype(np.intp)
    quantiles = np.where(count > 0, np.take_along_axis(ordered, places, axis=-1), 0)
    mean = gaps.sum(axis=-1, keepdims=True) / np.maximum(count, 1)
    rank = np.tanh(gaps / TIE).sum(axis=-1, keepdims=True) / np.maximum(count, 1)
    compared = np.concatenate([mean, padded[..., :NEXT_PERIODS], quantiles], axis=-1)
    return np.concatenate([present, rank, _squeezed(compared)], axis=-1)


def _squeezed(gaps: np.ndarray) -> np.ndarray:
    return np.arcsinh(gaps / SMALL_GAP) / 2
