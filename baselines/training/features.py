"""What a network reads: a fixed function of the observation, the same in training and in play.

Stored policies depend on every number here. A change needs a new kind beside the old ones.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from cdr_env.errors import InputError

Kind = Literal["summary", "extended", "raw"]
QUANTILES = np.linspace(0.0, 1.0, 7, dtype=np.float32)
NEXT_PERIODS = 2
SMALL_GAP = 0.05
"""Gaps between two periods count in proportion up to about this size, and by their log beyond."""
TIE = 0.01
RATES = ("intensity", "tariff", "marginal", "price", "average")
"""The series that are a rate over its typical value, less 1."""
WINDOWS = (3, 6, np.inf)
"""In periods. A room or a small battery can wait for only a few."""
LEAST_RATE = 0.1
"""A mean rate counts as at least this share of the typical one, where it divides."""


class Features:
    """Maps observations (rows, entries) to inputs (rows, `size`).

    `raw` changes nothing. `summary` keeps the scalars, and replaces each of a user's forecasts by
    how the later periods compare with the present, which is what shifting a load turns on. A
    central agent gets that for each user, and then the operator's entries as they are.

    `extended` adds, for each user, what tells the kinds of device apart and what stores and pools
    turn on. See `_extend`.
    """

    def __init__(self, kind: str, names: Sequence[str]) -> None:
        self.kind = kind
        if kind != "raw":
            self._index(names)
        self.size = self(np.zeros((1, len(names)), np.float32)).shape[1]

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        if self.kind == "raw":
            return observations
        forecasts = observations[:, self._forecasts]  # (rows, users, series, horizon)
        later = np.arange(1, forecasts.shape[-1])
        wait = np.rint((observations[:, self._wait, None] + 1) / 2 * forecasts.shape[-1])
        can_draw = forecasts[:, :, self._p_max, 1:] > 0
        counted = can_draw & ((later <= wait) | (wait == 0))
        need = (forecasts[:, :, self._default, 0].clip(-1, 1) + 1) / 2
        summary = _summarise(forecasts, counted[:, :, None], need[:, :, None, None])
        parts = [observations[:, self._kept], summary]
        if self.kind == "extended":
            parts += self._extend(observations, forecasts, counted[:, :, None])
        flat = [part.reshape(len(observations), -1) for part in parts]
        return np.concatenate(flat, axis=1, dtype=np.float32)

    def _extend(
        self, observations: np.ndarray, forecasts: np.ndarray, counted: np.ndarray
    ) -> list[np.ndarray]:
        """Each part has shape (rows, users, ...)."""
        series = dict(zip(self._series, np.moveaxis(forecasts, 2, 0), strict=True))
        rates = np.stack([series[name] for name in RATES if name in series], axis=2)
        # The fuller a store, the less its next MWh is worth, and the lower the rate that it takes.
        room = (1 - observations[:, self._state, None, None].clip(-1, 1)) / 2
        threshold = _summarise(rates, counted, room)[..., 3 + NEXT_PERIODS]
        parts = [threshold, *(_relative_gap(rates + 1, counted, periods) for periods in WINDOWS)]
        # A pool moves work to the sites whose rate is below its mean.
        apart = [
            series[f"pool_{name}"] - series[name] for name in RATES if f"pool_{name}" in series
        ]
        parts += [_squeezed(gap[..., 0]) for gap in apart]
        # Each of these is all zeros for a user of another kind: a store, a pool's site, a room.
        marks = [observations[:, self._tank, None]] if len(self._tank) else []
        marks += [np.concatenate(apart, axis=-1)] if apart else []
        marks += [series["weather"]] if "weather" in series else []
        return parts + [(mark != 0).any(axis=-1) for mark in marks]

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
            if self.kind == "extended":
                self._state = np.array([at[f"{user}state"] for user in users])
            self._default, self._p_max = series.index("default"), series.index("p_max")
        except (IndexError, KeyError, ValueError):
            raise InputError("observation_names: expected the names of an observation") from None
        self._series = series
        self._tank = np.array([k for name, k in at.items() if name.endswith("tank_intensity")], int)
        self._kept = np.setdiff1d(np.arange(len(names)), self._forecasts)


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


def _relative_gap(rates: np.ndarray, counted: np.ndarray, periods: float) -> np.ndarray:
    """From the present rate to its mean over the next `periods`, as a share of that mean.

    A store's losses are a share of the rate, so this is what a cycle has to beat.
    """
    counted = counted & (np.arange(1, rates.shape[-1]) <= periods)
    count = counted.sum(axis=-1, dtype=np.float32)
    gap = np.where(counted, rates[..., 1:] - rates[..., :1], 0).sum(axis=-1) / np.maximum(count, 1)
    return _squeezed(gap / np.maximum(np.abs(rates[..., 0] + gap), LEAST_RATE))


def _squeezed(gaps: np.ndarray) -> np.ndarray:
    return np.arcsinh(gaps / SMALL_GAP) / 2
