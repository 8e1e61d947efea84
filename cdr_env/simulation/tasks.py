"""The compiled loop that gives each episode of a batch its turn."""

from enum import IntEnum

from cdr_env.arrays import Ints
from cdr_env.compiled import Rows, entry, take_ticket
from cdr_env.simulation.model import Model
from cdr_env.simulation.state import State
from cdr_env.simulation.step import Workspace, begin, reset, step
from cdr_env.simulation.users import act


class Task(IntEnum):
    """What an episode does in the next compiled call."""

    NONE = 0
    BEGIN = 1  # draw the next episode, and reset it
    RESET = 2
    STEP = 3
    ACT = 4  # turn the actions into plans, and go no further


@entry
def run_tasks(
    model: Model, batch: Rows[State], workspace: Workspace, order: Ints, tickets: Ints, solver: int
) -> int:
    """Do each episode's task, in `order`. Threads that share `tickets` share out the episodes.

    The fast solver is called by its address, `solver`, so that an edit to it or to the step leaves
    the other cached. Returns the number of episodes that keep their task, because they wait for
    IPOPT.
    """
    waiting = 0
    while True:
        ticket = take_ticket(tickets)
        if ticket >= len(order):
            return waiting
        state, done = batch[order[ticket]], True
        if state.clock.task == Task.BEGIN:
            begin(model, state)
            state.clock.task = Task.RESET
        if state.clock.task == Task.RESET:
            done = reset(model, state, workspace, solver)
        elif state.clock.task == Task.STEP:
            done = step(model, state, workspace, solver)
        elif state.clock.task == Task.ACT:
            act(model, state, workspace.projection)
        if done:
            state.clock.task, state.clock.solved_by_ipopt = Task.NONE, False
        waiting += not done
