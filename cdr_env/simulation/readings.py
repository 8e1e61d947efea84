"""What training and studies may read from a batch, beside its own properties. All are copies."""

from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.compiled import select
from cdr_env.dispatch.accounts import Accounts
from cdr_env.dispatch.problem import Dispatch, Problem
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.options import SIGNALS


class HorizonArrays(NamedTuple):
    """The horizon that starts now, in episodes that began together: (episodes, users, periods)."""

    default_mw: Floats
    nominal_mw: Floats
    tariff_per_mwh: Floats
    signal: Floats
    idle_mw: Floats
    retention: Floats


def horizon_arrays(batch: Batch, signal: str) -> HorizonArrays:
    users, user = batch.state.users, batch.model.user
    tariff = user["price_per_mwh"] * batch.state.forecast[..., user["price_profile"]]
    published = users.signal[:, :, SIGNALS.index(signal)]
    stages, periods = users.corridor, batch.state.clock["periods"][0]
    whole = users.default_mw, stages["nominal_mw"], tariff.swapaxes(1, 2), published
    parts = *whole, stages["idle_mw"], stages["retention"]
    return HorizonArrays(*(array[..., :periods].copy() for array in parts))


def executed_signal(batch: Batch, signal: str) -> Floats:
    """Return a signal's value in the period just executed, shape (episodes, users)."""
    return batch.state.users.executed_signal[..., SIGNALS.index(signal)].copy()


def last_plans(batch: Batch) -> Floats:
    """Return the users' load plans from the last dispatch in MW: (episodes, users, periods)."""
    return batch.state.users.plan_mw[..., : _solved_periods(batch, 0)].copy()


def last_accounts(batch: Batch) -> Accounts:
    """Return the accounts of the last dispatch, in episodes that began together."""
    return Accounts._make(
        array[:, : _solved_periods(batch, 0)].copy() for array in batch.state.accounts
    )


def last_solve(batch: Batch, index: int = 0) -> tuple[Problem, Dispatch]:
    """Return the problem that an episode last solved, and its dispatch."""
    state, periods = select(batch.state, index), _solved_periods(batch, index)
    return (
        Problem(*(np.array(array[:periods]) for array in state.problem)),
        Dispatch(*(np.array(array[:periods]) for array in state.dispatch)),
    )


def _solved_periods(batch: Batch, index: int) -> int:
    return int(batch.state.clock["solved_periods"][index])
