"""One reset or one step of each episode in a batch, in one compiled call."""

from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Floats, Ints, Table
from cdr_env.compiled import Rows, call_at, entry, inline, kernel, take_ticket
from cdr_env.devices.projection import Room
from cdr_env.dispatch.accounts import Ledger, settle_accounts
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.simulation import operator
from cdr_env.simulation.forecasts import revise_forecasts
from cdr_env.simulation.model import World
from cdr_env.simulation.observations import observe, observe_all, observe_storage
from cdr_env.simulation.random_draws import Purpose, derive, key_for, uniform
from cdr_env.simulation.state import State, Task, Users
from cdr_env.simulation.storage import move_storage, pose_storage, start_storage
from cdr_env.simulation.users import (
    apply_actions,
    move_devices,
    plan_devices,
    plan_tanks,
    start_devices,
)


class Bench(NamedTuple):
    """One thread's working room."""

    work: Work
    ledger: Ledger
    room: Room


@entry
def play(
    world: World,
    structure: Structure,
    batch: Rows[State],
    bench: Bench,
    order: Ints,
    tickets: Ints,
    solver: int,
) -> int:
    """Do each episode's task, in `order`. Threads that share `tickets` share out the episodes.

    `solver` is the address of the fast solver, so that an edit to either leaves the other cached.
    Gives the number of episodes that wait for IPOPT, whose task is then `SETTLE`.
    """
    waiting = 0
    while True:
        ticket = take_ticket(tickets)
        if ticket >= len(order):
            return waiting
        state = batch[order[ticket]]
        if state.clock.task == Task.PLAN:
            state.clock.stepping = True
            apply_actions(world, state.clock, state.users, bench.room)
        if state.clock.task == Task.RESET:
            _start_episode(world, state)
        if state.clock.task == Task.RESET or state.clock.task == Task.STEP:
            state.clock.stepping, state.clock.fell_back = state.clock.task == Task.STEP, False
            apply_actions(world, state.clock, state.users, bench.room)
            state.clock.task = Task.SETTLE
            if not _dispatch(world, structure, state, bench.work, solver):
                waiting += 1
                continue
        if state.clock.task == Task.SETTLE:
            _settle(world, state, bench.ledger)
            state.clock.task = Task.NONE


@kernel
def _start_episode(world: World, state: State) -> None:
    _draw_episode(world, state.clock)
    start_devices(world, state.clock, state.users)
    start_storage(world, state.storage)
    _look_ahead(world, state.clock, state.error, state.forecast, state.users)


@kernel
def _dispatch(world: World, structure: Structure, state: State, work: Work, solver: int) -> bool:
    """Pose C-PD for the users' plans. Gives whether the fast solver solved it."""
    clock, rules, problem = state.clock, world.rules, state.problem
    operator.pose(world, clock, state.forecast, state.executed_mw, problem)
    pose_storage(world, clock.periods, state.storage, problem)
    operator.add_plans(world, clock, state.users.plan_mw, problem)
    state.tally.solves += 1
    if not rules.fast:
        return False
    shift = min(clock.step, 1)  # the first step solves the same periods as the reset
    posed = structure, work, state.memory, problem, clock.periods, shift
    return call_at(solver, *posed, rules.marginal, state.dispatch, state.tally)


@kernel
def _settle(world: World, state: State, ledger: Ledger) -> None:
    """Trace carbon and publish the signals. A step also executes the first period."""
    clock, users, solved = state.clock, state.users, state.clock.periods
    dispatch = state.dispatch
    plan_tanks(world, clock, users, state.accounts.tanks)
    for s in range(len(state.storage)):
        state.accounts.tanks[0, len(world.stores) + s].start_kg = state.storage[s].kg
    settle_accounts(ledger, state.problem, dispatch, solved, state.accounts)
    operator.publish(world, clock, dispatch, state.accounts, users)
    for g in range(len(state.executed_mw)):
        state.executed_mw[g] = dispatch.gen_mw[0, g] if clock.stepping else 0.0
    if clock.stepping:
        move_devices(world, clock, users, state.accounts.tanks)
        move_storage(world, dispatch, state.accounts.tanks, state.storage)
        operator.charge(world, state.forecast, state.accounts, users)
        operator.shift_signals(solved, users)
        clock.step += 1
        _look_ahead(world, clock, state.error, state.forecast, users)
    _note_announcements(clock, solved, users)
    observe(world, clock, state.forecast, users)
    observe_all(
        world, clock, users.observation, state.executed_mw, state.forecast, state.global_view
    )
    observe_storage(world, state.storage, state.global_view)


@kernel
def _draw_episode(world: World, clock: Table) -> None:
    key = derive(derive(np.uint64(0), clock.seed), clock.resets)
    drawn = world.pool[int(uniform(key_for(key, Purpose.EPISODE, 0, 0)) * len(world.pool))]
    clock.episode = drawn if clock.wanted_episode < 0 else clock.wanted_episode
    clock.key, clock.step, clock.wanted_episode = derive(key, clock.episode), 0, -1
    clock.resets += np.uint64(1)


@inline
def _look_ahead(world: World, clock: Table, error: Floats, forecast: Floats, users: Users) -> None:
    clock.periods = min(world.rules.horizon_steps, world.rules.episode_steps - clock.step)
    if clock.periods:
        revise_forecasts(world, clock, error, forecast)
        plan_devices(world, clock, forecast, users)


@kernel
def _note_announcements(clock: Table, solved: int, users: Users) -> None:
    """What the dispatch just solved assumed for the coming period, if it covered that period."""
    for u in range(len(users.device)):
        planned = (
            users.plan_mw[u, clock.stepping] if clock.stepping < solved else users.default_mw[u, 0]
        )
        users.device[u].announced_mw = planned
        users.info[u].fallback, users.info[u].episode_index = clock.fell_back, clock.episode
