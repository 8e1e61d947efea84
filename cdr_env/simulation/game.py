"""One reset or one step of each episode in a batch, in one compiled call."""

from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Floats, Ints, Table
from cdr_env.compiled import entry, inline, kernel, row, take_ticket
from cdr_env.dispatch.accounts import Ledger, settle_accounts
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.solve import solve
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.simulation import market
from cdr_env.simulation.chance import Purpose, derive, key_for, uniform
from cdr_env.simulation.forecasts import revise_forecasts
from cdr_env.simulation.observations import observe
from cdr_env.simulation.state import State, Task, Users
from cdr_env.simulation.users import apply_actions, move_devices, plan_devices, start_devices
from cdr_env.simulation.world import World


class Bench(NamedTuple):
    """One thread's working room."""

    work: Work
    ledger: Ledger
    knots: Floats


@entry
def play(world: World, structure: Structure, batch: State, bench: Bench, tickets: Ints) -> int:
    """Do each episode's task. Threads that share `tickets` share the episodes among them.

    Gives the number of episodes that wait for IPOPT, whose task is then `SETTLE`.
    """
    rules, waiting = world.rules[0], 0
    while True:
        index = take_ticket(tickets)
        if index >= len(batch.clock):
            return waiting
        state = row(batch, index)
        clock, users, task = state.clock, state.users, state.clock.task
        if task == Task.NONE:
            continue
        if task == Task.RESET:
            _draw_episode(world, clock)
            start_devices(world, clock, users)
            _look_ahead(world, clock, state.error, state.forecast, users)
        problem, dispatch = row((state.problem, state.dispatch), slice(clock.periods))

        if task != Task.SETTLE:
            shift, clock.stepping, clock.fell_back = clock.step > 0, task == Task.STEP, False
            apply_actions(world, clock, users, bench.knots)
            market.pose(world, clock, state.forecast, state.executed_mw, problem)
            market.add_plans(world, users.plan_mw, problem)
            state.tally.solves += 1
            if not rules.fast or not solve(
                structure,
                bench.work,
                state.memory,
                problem,
                shift,
                rules.marginal,
                dispatch,
                state.tally,
            ):
                clock.task, waiting = Task.SETTLE, waiting + 1
                continue

        settle_accounts(bench.ledger, problem, dispatch, state.accounts)
        market.publish(world, dispatch, state.accounts, users)
        for g in range(len(state.executed_mw)):
            state.executed_mw[g] = dispatch.gen_mw[0, g] if clock.stepping else 0.0
        solved = clock.periods
        if clock.stepping:
            move_devices(world, clock, users)
            market.charge(world, state.forecast, state.accounts, users)
            market.shift_signals(solved, users)
            clock.step += 1
            _look_ahead(world, clock, state.error, state.forecast, users)
        _note_announcements(clock, solved, users)
        observe(world, clock, state.forecast, users)
        clock.task = Task.NONE


@kernel
def _draw_episode(world: World, clock: Table) -> None:
    key = derive(derive(np.uint64(0), clock.seed), clock.resets)
    drawn = world.pool[int(uniform(key_for(key, Purpose.EPISODE, 0, 0)) * len(world.pool))]
    clock.episode = drawn if clock.wanted_episode < 0 else clock.wanted_episode
    clock.key, clock.step, clock.wanted_episode = derive(key, clock.episode), 0, -1
    clock.resets += np.uint64(1)


@inline
def _look_ahead(world: World, clock: Table, error: Floats, forecast: Floats, users: Users) -> None:
    clock.periods = min(world.rules[0].horizon_steps, world.rules[0].episode_steps - clock.step)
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
        users.info[u].fallback, users.info[u].episode = clock.fell_back, clock.episode
