"""What training and studies may read from a batch, beside its own properties. All are copies."""

from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Bools, Floats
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


class DeviceStep(NamedTuple):
    """What each device did in one period. Arrays have shape (episodes, users)."""

    action: Floats  # the setpoint that asks for the executed load
    signal: Floats  # as executed
    range_mw: Floats  # from the lower power limit to the upper
    range_share: Floats  # that range as a share of the whole system's load
    gain: Floats  # as in `Dynamics`
    retention: Floats
    had_choice: Bools  # whether more than one load was viable
    corrected: Bools  # whether the device changed the setpoint
    discharged: Bools


def step_devices(batch: Batch, setpoints: Floats, signal: str) -> DeviceStep:
    """Step the batch, and return what its devices did."""
    stage, device = batch.state.users.corridor[:, :, 0].copy(), batch.state.users.device
    range_mw = stage["p_max_mw"] - stage["p_min_mw"]
    had_choice = (device["high_mw"] - device["low_mw"] > 1e-6 * range_mw) & (range_mw > 0)
    batch.step(setpoints)
    load_mw = batch.info["load_mw"]
    return DeviceStep(
        2 * (load_mw - stage["p_min_mw"]) / np.where(range_mw > 0, range_mw, 1) - 1,
        executed_signal(batch, signal),
        range_mw,
        range_mw / np.abs(batch.state.problem.load_mw[:, 0]).sum(axis=1, keepdims=True).clip(1e-12),
        stage["gain"],
        stage["retention"],
        had_choice,
        corrected=batch.info["correction_mw"] > 0,
        discharged=load_mw < stage["idle_mw"] - 1e-9 * range_mw,
    )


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
