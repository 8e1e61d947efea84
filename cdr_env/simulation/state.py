"""All that changes as an episode runs. In a batch, each array's first axis is the episode."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cdr_env.arrays import Floats, Table
from cdr_env.devices.viability import STAGE
from cdr_env.dispatch.accounts import Accounts, blank_accounts
from cdr_env.dispatch.dispatcher import TALLY
from cdr_env.dispatch.fast.layout import Memory, make_memory
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.problem import Dispatch, Problem, System, blank_dispatch, blank_problem
from cdr_env.simulation.model import World
from cdr_env.simulation.options import SIGNALS


class Task(IntEnum):
    """What an episode does in the next compiled call."""

    NONE = 0
    RESET = 1
    STEP = 2
    SETTLE = 3  # finish a reset or a step whose dispatch IPOPT has supplied
    PLAN = 4  # turn the actions into plans, and go no further


CLOCK = np.dtype(
    [
        ("task", "i8"),
        ("seed", "u8"),
        ("resets", "u8"),  # since the seed was given
        ("key", "u8"),  # of this episode's random draws
        ("wanted_episode", "i8"),  # -1 to draw one
        ("episode", "i8"),
        ("step", "i8"),  # periods executed
        ("stepping", "i8"),  # whether the last dispatch was a step's, and not a reset's
        ("fell_back", "i8"),
        ("periods", "i8"),  # in the horizon that starts now
    ]
)
DEVICE = np.dtype(
    [
        ("need", "f8"),  # this episode's factor on targets and state limits
        ("state", "f8"),
        ("reference", "f8"),  # the state that the default plan would have led to
        ("next_reference", "f8"),
        ("low_mw", "f8"),  # the viable interval
        ("high_mw", "f8"),
        ("announced_mw", "f8"),  # this period's load, as the last dispatch assumed it
        ("stored_kg", "f8"),
        ("stages", "i8"),  # in its corridor
    ]
)
STORE = np.dtype([("mw", "f8"), ("mwh", "f8"), ("kg", "f8")])
"""What one of the operator's stores gave in the period just executed, and what it holds."""
INFO = (
    *("load_mw", "intensity_kg_per_mwh", "footprint_kg", "tariff_per_mwh", "bill", "user_cost"),
    *("comfort_violation", "correction_mw", "announcement_gap_mw", "ignored"),
    *("device_cost", "charge_mw", "export_mw", "stored_mwh", "stored_kg"),
    *("export_kg_per_mwh", "export_price_per_mwh"),
    *("cost", "emissions_kg", "emergency_mwh", "spill_mwh", "emergency_mvarh"),
    *("fallback", "episode_index"),
)
"""An agent's `info`: its own figures for the period just executed, then the system's."""


class Users(NamedTuple):
    """Arrays have shape (users,) or (users, horizon), unless they say otherwise."""

    device: Table
    corridor: Table  # (users, episode steps): it looks ahead to a deadline past the horizon
    action: Floats
    default_mw: Floats
    plan_mw: Floats  # what the operator dispatches for
    signal: Floats  # (users, signals + 1, horizon), as published for the horizon that starts now
    executed_signal: Floats  # (users, signals + 1), in the period just executed
    info: Table
    reward: Floats
    observation: NDArray[np.float32]  # (users, entries)


class State(NamedTuple):
    clock: Table
    error: Floats  # (horizon, profiles), in units of each profile's `step_std`
    forecast: Floats  # (horizon, profiles); row 0 is the truth
    executed_mw: Floats  # (generators,)
    storage: Table
    global_view: NDArray[np.float32]
    users: Users
    problem: Problem
    dispatch: Dispatch
    accounts: Accounts
    memory: Memory
    tally: Table


def make_state(
    world: World, system: System, structure: Structure, size: int, entries: int, all_entries: int
) -> State:
    """An agent observes `entries` numbers, and the global view has `all_entries`."""
    horizon, users = int(world.rules["horizon_steps"]), len(world.user)
    return State(
        clock=np.zeros(size, CLOCK),
        error=np.zeros((size, horizon, len(world.profile))),
        forecast=np.zeros((size, horizon, len(world.profile))),
        executed_mw=np.zeros((size, len(world.generator))),
        storage=np.zeros((size, system.stores), STORE),
        global_view=np.zeros((size, all_entries), np.float32),
        users=Users(
            device=np.zeros((size, users), DEVICE),
            corridor=np.zeros(
                (size, users, max(horizon, int(world.rules["episode_steps"]))), STAGE
            ),
            action=np.zeros((size, users, horizon if world.rules["schedules"] else 1)),
            default_mw=np.zeros((size, users, horizon)),
            plan_mw=np.zeros((size, users, horizon)),
            signal=np.zeros((size, users, len(SIGNALS) + 1, horizon)),
            executed_signal=np.zeros((size, users, len(SIGNALS) + 1)),
            info=np.zeros((size, users), [(name, "f8") for name in INFO]),
            reward=np.zeros((size, users)),
            observation=np.zeros((size, users, entries), np.float32),
        ),
        problem=blank_problem(system, size, horizon),
        dispatch=blank_dispatch(system, size, horizon),
        accounts=blank_accounts(system, len(world.stores) + system.stores, size, horizon),
        memory=make_memory(structure, size, horizon),
        tally=np.zeros(size, TALLY),
    )
