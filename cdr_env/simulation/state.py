"""Everything that changes as an episode runs. A batch adds a first axis to each array."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cdr_env.arrays import Floats, Record, Records
from cdr_env.devices.viability import Corridor, CorridorRow
from cdr_env.dispatch.accounts import Accounts, blank_accounts
from cdr_env.dispatch.fast.layout import Memory, Tally, make_memory
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.problem import Dispatch, Problem, System, blank_dispatch, blank_problem
from cdr_env.simulation.conditions import Conditions, Seed, make_conditions
from cdr_env.simulation.measures import Outcome
from cdr_env.simulation.model import Model
from cdr_env.simulation.signal_table import COMPILED


class Clock(Record):
    """How far an episode has come."""

    instruction: int  # the `Instruction` for the next compiled call
    step: int  # the number of periods executed
    periods: int  # in the horizon that starts now; 0 before the reset and after the end
    solved_step: int  # the first period of the horizon that was last solved
    solved_periods: int
    solved_by_ipopt: bool
    planned_cost: float  # of the last dispatch's later periods, for a shaped system reward
    planned_periods: int


class Device(Record):
    """The state of one user's device."""

    state: float
    reference: float  # the state to which default plans all along would have led
    next_reference: float
    low_mw: float  # the interval of loads that keep the state viable
    high_mw: float
    own_mw: float  # the load that moves the state: the user's, or its share of its pool's
    announced_mw: float  # this period's load, as the last dispatch assumed it
    stored_kg: float
    default_cost: float  # of the horizon in $/h, which is minus the potential of a shaped reward
    nominal_mw: float  # in the period to be executed, for a shaped reward
    stages: int  # the length of its corridor


class Session(Record):
    """A charger's present or next session. Times are in steps from the episode's start."""

    arrival: float
    departure: float
    energy_mwh: float
    position: int  # the next row of the recorded sessions, or the number of the next draw
    drawn_until: float  # the last departure that was drawn, before any cut
    key: np.uint64


class Announced(Record):
    """The range of the loads that the dispatches so far have assumed for one period."""

    least_mw: float
    most_mw: float


class BatteryState(Record):
    """What an operator's battery gave in the period just executed, and what it now holds."""

    mw: float
    mwh: float
    kg: float


class Users(NamedTuple):
    """The users' part of the state. Arrays have shape (users,) or (users, horizon) by default."""

    device: Records[Device]
    session: Records[Session]
    corridor: Records[Corridor]  # (users, `corridor_steps`): a deadline may lie past the horizon
    action: Floats
    default_mw: Floats
    plan_mw: Floats  # the loads for which the operator dispatches
    announced: Records[Records[Announced]]  # a period is in column step % horizon
    signal: Floats  # (users, signals, horizon), as published for the horizon that starts now
    executed_signal: Floats  # (users, signals), as it was in the period just executed
    tank_kg_per_mwh: Floats  # the published intensity of a storage user's tank
    outcome: Records[Outcome]
    reward: Floats
    observation: NDArray[np.float32]  # (users, entries)


class State(NamedTuple):
    clock: Clock
    seed: Seed
    conditions: Conditions
    forecast_error: Floats  # (horizon, profiles), in units of each profile's `step_std`
    forecast: Floats  # (horizon, profiles); the first row is the truth
    executed_mw: Floats  # (generators,): the output in the period just executed
    nodal_signal: Floats  # (signals, horizon, buses), for the signals that are not compiled
    battery: Records[BatteryState]
    users: Users
    problem: Problem
    dispatch: Dispatch
    accounts: Accounts
    memory: Memory
    tally: Tally


def make_state(
    model: Model, system: System, structure: Structure, size: int, observation_size: int
) -> State:
    """Return the state of `size` episodes that have not been reset."""
    horizon, users = int(model.rules["horizon_steps"]), len(model.user)
    in_python = len(model.signal) - len(COMPILED)
    return State(
        clock=Clock.zeros(size),
        seed=Seed.table(wanted_episode=np.full(size, -1)),
        conditions=make_conditions(model, size),
        forecast_error=np.zeros((size, horizon, len(model.profile))),
        forecast=np.zeros((size, horizon, len(model.profile))),
        executed_mw=np.zeros((size, len(model.generator))),
        nodal_signal=np.zeros((size, in_python, horizon, system.network.n_buses)),
        battery=BatteryState.zeros(size, system.stores),
        users=Users(
            device=Device.zeros(size, users),
            session=Session.zeros(size, users),
            corridor=CorridorRow.zeros(size, users, int(model.rules["corridor_steps"])),
            action=np.zeros((size, users, horizon if model.rules["takes_schedules"] else 1)),
            default_mw=np.zeros((size, users, horizon)),
            plan_mw=np.zeros((size, users, horizon)),
            announced=Announced.zeros(size, users, horizon),
            signal=np.zeros((size, users, len(model.signal), horizon)),
            executed_signal=np.zeros((size, users, len(model.signal))),
            tank_kg_per_mwh=np.zeros((size, users, horizon)),
            outcome=Outcome.zeros(size, users),
            reward=np.zeros((size, users)),
            observation=np.zeros((size, users, observation_size), np.float32),
        ),
        problem=blank_problem(system, size, horizon),
        dispatch=blank_dispatch(system, size, horizon),
        accounts=blank_accounts(system, len(model.storage_users) + system.stores, size, horizon),
        memory=make_memory(structure, size, horizon),
        tally=Tally.zeros(size),
    )
