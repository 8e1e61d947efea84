"""Draws and their states: the operator's stores, and users' devices in the social optimum.

A draw v is a load that the solver chooses. It enters its bus's balance as e v, with e = (1, Mvar
per MW), and feeds a state x. With the multiplier ν, the conditions for each period t are

    retention x[t-1] + Σ gain v + drift - x = 0,
    price + e·λ + gain ν + force(v) = 0,
    retention[t+1] ν[t+1] - ν + force(x) = 0.

A draw is eliminated as a generator is, so its step is give × (its right-hand side - e·Δλ - gain
Δν). Δν and Δx are unknowns of `coupling`.
"""

import numpy as np

from cdr_env.arrays import Table
from cdr_env.compiled import inline
from cdr_env.dispatch.fast.balance import LEAST_CURVATURE, LEAST_SLACK, PINNED
from cdr_env.dispatch.fast.barrier import force, push, weigh
from cdr_env.dispatch.fast.lanes import lanewise, maximum, one_earlier, one_later
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.structure import Structure


def _intake(data: Table) -> np.ndarray:
    return np.array([data.active, data.reactive])


def _check(pack: Table, stationarity: float) -> None:
    pack.error = maximum(abs(stationarity) * pack.power * 0.1, pack.error)
    pack.checksum += stationarity


@lanewise
def _open_state(state: Table) -> None:
    state.x[0], state.carried = state.drift, state.retention * state.x[2]


@lanewise
def add_draw(data: Table, draw: Table, bus: Table, state: Table, pack: Table) -> None:
    intake, (quadratic, linear) = _intake(data), draw.cost
    worth = intake @ bus.x[2:] + draw.gain * state.x[2]
    draw.residual = 2.0 * quadratic * draw.x[0] + linear + worth + force(draw)[0]
    curvature = maximum(2.0 * quadratic, LEAST_CURVATURE * pack.proximal)
    draw.give = draw.free / (curvature + weigh(draw, pack, 0.0)[0])
    bus.residual[2:] += intake * draw.x[0]
    bus.pivot[2:, 2:] -= np.tril(np.outer(intake, intake * draw.give))
    state.x[0] += draw.gain * draw.x[0]
    _check(pack, draw.residual * draw.free)


@lanewise
def _close_state(state: Table, before: Table, after: Table, pack: Table) -> None:
    inflow, level, worth = state.x
    state.missed = state.retention * one_earlier(before.x[1], level) + inflow - level
    state.residual = one_later(state.carried, after.carried) - worth + force(state)[0]
    state.weight = weigh(state, pack, 0.01 * LEAST_SLACK)[0] + (1.0 - state.free) * PINNED
    pack.error = maximum(abs(state.missed) / pack.power, pack.error)
    _check(pack, state.residual * state.free)


@inline
def add_draws(structure: Structure, work: Work, k: int) -> None:
    _open_state(work.state[k])
    for j in range(len(structure.draw)):
        data = structure.draw[j]
        bus, state = work.bus[k, data.bus], work.state[k, data.state]
        add_draw(data, work.draw[k, j], bus, state, work.pack[k])


@inline
def close_states(work: Work) -> None:
    for k in range(work.counts.packs):
        _close_state(work.state[k], work.state[max(k - 1, 0)], work.state[k + 1], work.pack[k])


@lanewise
def load_draw(draw: Table, pack: Table) -> None:
    draw.dx = -draw.residual - push(draw, pack)


@lanewise
def load_state(state: Table, pack: Table) -> None:
    """The right-hand sides of the rows of Δx and Δν in `coupling`."""
    state.dx = np.array([0.0, state.residual + push(state, pack)[0], state.missed])


@lanewise
def fold_draw(data: Table, draw: Table, bus: Table) -> None:
    bus.dx[2:] -= _intake(data) * (draw.give * draw.dx[0])


@lanewise
def recover_draw(data: Table, draw: Table, bus: Table, state: Table) -> None:
    draw.dx[0] = draw.give * (draw.dx[0] - _intake(data) @ bus.dx[2:] - draw.gain * state.dx[2])
