"""Flexible loads and their states: the operator's stores, and users' devices in the social optimum.

A flexible load v is one that the solver chooses. It enters its bus's balance as e v, with e = (1,
Mvar per MW), and feeds a state x. With the multiplier ν, the conditions for each period t are

    retention x[t-1] + Σ gain v + drift - x = 0,
    price + e·λ + gain ν + net_multiplier(v) = 0,
    retention[t+1] ν[t+1] - ν + net_multiplier(x) = 0.

A flexible load is eliminated as a generator is, so its step is (its right-hand side - e·Δλ - gain
Δν) / curvature. Δν and Δx are unknowns of `schur`.
"""

import numpy as np

from cdr_env.compiled import inline
from cdr_env.dispatch.fast.balance import LEAST_CURVATURE, LEAST_SLACK, PINNED
from cdr_env.dispatch.fast.barrier import barrier_rhs, net_multiplier, weigh
from cdr_env.dispatch.fast.lanes import lanewise, maximum, one_earlier, one_later
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.structure import FlexibleData, Structure
from cdr_env.dispatch.fast.tables import Bus, Flexible, Level, Pack


def _intake(data: FlexibleData) -> np.ndarray:
    return np.array([data.active, data.reactive])


def _check(pack: Pack, stationarity: float) -> None:
    pack.error = maximum(abs(stationarity) * pack.power * 0.1, pack.error)
    pack.checksum += stationarity


@lanewise
def _open_state(state: Level) -> None:
    state.x[0], state.retained_multiplier = state.drift, state.retention * state.x[2]


@lanewise
def add_flexible(
    data: FlexibleData, flexible: Flexible, bus: Bus, state: Level, pack: Pack
) -> None:
    intake, (quadratic, linear) = _intake(data), flexible.cost
    prices = intake @ bus.x[2:] + flexible.gain * state.x[2]
    flexible.residual = (
        2.0 * quadratic * flexible.x[0] + linear + prices + net_multiplier(flexible)[0]
    )
    curvature = maximum(2.0 * quadratic, LEAST_CURVATURE * pack.proximal)
    flexible.inverse_curvature = flexible.free / (curvature + weigh(flexible, pack, 0.0)[0])
    bus.residual[2:] += intake * flexible.x[0]
    bus.pivot[2:, 2:] -= np.tril(np.outer(intake, intake * flexible.inverse_curvature))
    state.x[0] += flexible.gain * flexible.x[0]
    _check(pack, flexible.residual * flexible.free)


@lanewise
def _close_state(state: Level, before: Level, after: Level, pack: Pack) -> None:
    inflow, level, multiplier = state.x
    state.mismatch = state.retention * one_earlier(before.x[1], level) + inflow - level
    state.residual = (
        one_later(state.retained_multiplier, after.retained_multiplier)
        - multiplier
        + net_multiplier(state)[0]
    )
    state.weight = weigh(state, pack, 0.01 * LEAST_SLACK)[0] + (1.0 - state.free) * PINNED
    pack.error = maximum(abs(state.mismatch) / pack.power, pack.error)
    _check(pack, state.residual * state.free)


@inline
def add_flexible_loads(structure: Structure, work: Work, k: int) -> None:
    _open_state(work.state[k])
    for j in range(len(structure.flexible)):
        data = structure.flexible[j]
        bus, state = work.bus[k, data.bus], work.state[k, data.state]
        add_flexible(data, work.flexible[k, j], bus, state, work.pack[k])


@inline
def close_states(work: Work) -> None:
    for k in range(work.counts.packs):
        _close_state(work.state[k], work.state[max(k - 1, 0)], work.state[k + 1], work.pack[k])


@lanewise
def load_state(state: Level, pack: Pack) -> None:
    """Set the right-hand sides of the rows of Δx and Δν in `schur`."""
    state.dx = np.array([0.0, state.residual + barrier_rhs(state, pack)[0], state.mismatch])


@lanewise
def fold_flexible(data: FlexibleData, flexible: Flexible, bus: Bus) -> None:
    bus.dx[2:] -= _intake(data) * (flexible.inverse_curvature * flexible.dx[0])


@lanewise
def recover_flexible(data: FlexibleData, flexible: Flexible, bus: Bus, state: Level) -> None:
    flexible.dx[0] = flexible.inverse_curvature * (
        flexible.dx[0] - _intake(data) @ bus.dx[2:] - flexible.gain * state.dx[2]
    )
