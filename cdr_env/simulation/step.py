"""One step of one episode, and its reset, as lists of stages.

If the fast solver fails or is not in use, either function returns False at the stage `solve`. IPOPT
then supplies the dispatch, and the function is called again. The stages before `solve` give the
same result when they are repeated.

Signals that are not compiled are computed in Python after the stage `trace`. Only then does either
function stop there, and its second half is called on its own.
"""

from typing import NamedTuple

from cdr_env.compiled import call_at, kernel
from cdr_env.devices.projection import ProjectionWorkspace
from cdr_env.dispatch.accounts import Ledger, settle_accounts
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.simulation import batteries, chargers, operator, rewards, signals, users
from cdr_env.simulation.conditions import draw_conditions
from cdr_env.simulation.forecasts import revise_forecasts
from cdr_env.simulation.model import Model
from cdr_env.simulation.observations import write_observations
from cdr_env.simulation.shaping import shape_rewards
from cdr_env.simulation.state import State


class Workspace(NamedTuple):
    """What one thread needs for the stages, beside the model and the state."""

    structure: Structure
    solver: Work
    ledger: Ledger
    projection: ProjectionWorkspace


@kernel
def step(model: Model, state: State, workspace: Workspace, solver: int) -> bool:
    """Execute one period. `solver` is the address of the fast solver."""
    users.act(model, state, workspace.projection)  # devices turn the actions into loads
    pose(model, state)  # the operator states (4) for the horizon ...
    if not solve(model, state, workspace, solver):  # ... and solves it
        return False
    trace(model, state, workspace.ledger)  # carbon flow (1) gives the intensities
    if not len(state.nodal_signal):
        finish_step(model, state)
    return True


@kernel
def finish_step(model: Model, state: State) -> None:
    settle(model, state)  # the first period is executed and charged
    publish(model, state)  # the later periods' signals are the next forecast
    observe(model, state)  # devices look ahead, and agents observe
    shape_rewards(model, state)  # if asked for, rewards count what the step has saved


@kernel
def reset(model: Model, state: State, workspace: Workspace, solver: int) -> bool:
    """Publish the signals for the default plans, in an episode that `begin` has set up."""
    users.follow_default_plans(model, state)
    pose(model, state)
    if not solve(model, state, workspace, solver):
        return False
    trace(model, state, workspace.ledger)
    if not len(state.nodal_signal):
        finish_reset(model, state)
    return True


@kernel
def finish_reset(model: Model, state: State) -> None:
    signals.publish_signals(model, state)
    users.note_announcements(model, state)
    write_observations(model, state)
    shape_rewards(model, state)


@kernel
def begin(model: Model, state: State) -> None:
    """Draw the next episode, and put everything into its initial state."""
    draw_conditions(model, state.seed, state.conditions)
    _move_to_step(model, state, 0)
    for g in range(len(state.executed_mw)):
        state.executed_mw[g] = 0.0
    users.start_devices(model, state)
    batteries.start_batteries(model, state)
    revise_forecasts(model, state)
    users.plan_devices(model, state)


@kernel
def pose(model: Model, state: State) -> None:
    """State (4) for the users' plans, and for the vehicles that are expected to arrive."""
    operator.pose(model, state)
    chargers.expect_arrivals(model, state, state.problem)


@kernel
def solve(model: Model, state: State, workspace: Workspace, solver: int) -> bool:
    """Run the fast solver unless IPOPT has answered. Returns whether there is a dispatch."""
    clock, rules = state.clock, model.rules
    clock.solved_step, clock.solved_periods = clock.step, clock.periods
    if clock.solved_by_ipopt:
        return True
    state.tally.solves += 1
    if not rules.uses_fast_solver:
        return False
    shift = min(clock.step, 1)  # the first step solves the same periods as the reset
    posed = workspace.structure, workspace.solver, state.memory, state.problem, clock.periods, shift
    return call_at(solver, *posed, rules.needs_marginal, state.dispatch, state.tally)


@kernel
def trace(model: Model, state: State, ledger: Ledger) -> None:
    """Find the costs, the emissions and the intensities of every period of the horizon."""
    users.plan_tanks(model, state)
    batteries.open_tanks(model, state)
    settle_accounts(ledger, state.problem, state.dispatch, state.clock.periods, state.accounts)


@kernel
def settle(model: Model, state: State) -> None:
    """Execute the horizon's first period, charge the users for it, and move the clock on."""
    operator.move_generators(model, state)
    users.move_devices(model, state)
    batteries.move_batteries(model, state)
    signals.note_executed_signals(model, state)
    rewards.charge_users(model, state)
    _move_to_step(model, state, state.clock.step + 1)


@kernel
def publish(model: Model, state: State) -> None:
    """Publish the signals and the forecasts for the horizon that starts now."""
    signals.publish_signals(model, state)
    if state.clock.periods:
        revise_forecasts(model, state)


@kernel
def observe(model: Model, state: State) -> None:
    """Let each device look ahead on the new forecasts, and write its agent's observation."""
    if state.clock.periods:
        users.plan_devices(model, state)
    users.note_announcements(model, state)
    write_observations(model, state)


@kernel
def _move_to_step(model: Model, state: State, step: int) -> None:
    state.clock.step = step
    state.clock.periods = min(model.rules.horizon_steps, model.rules.episode_steps - step)
