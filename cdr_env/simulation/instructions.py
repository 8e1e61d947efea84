"""The compiled loop that gives each episode of a batch its turn."""

from enum import IntEnum

from cdr_env.arrays import Ints
from cdr_env.compiled import Rows, entry, take_ticket
from cdr_env.simulation.model import Model
from cdr_env.simulation.state import State
from cdr_env.simulation.step import Workspace, begin, finish_reset, finish_step, reset, step
from cdr_env.simulation.users import act


class Instruction(IntEnum):
    """What an episode does in the next compiled call."""

    NONE = 0
    BEGIN = 1  # draw the next episode, and reset it
    RESET = 2
    STEP = 3
    ACT = 4  # turn the actions into plans, and go no further
    FINISH_RESET = 5
    FINISH_STEP = 6


@entry
def run_instructions(
    model: Model, batch: Rows[State], workspace: Workspace, order: Ints, tickets: Ints, solver: int
) -> int:
    """Follow each episode's instruction, in `order`. Threads share the work by `tickets`.

    The fast solver is called by its address, `solver`, so that an edit to it or to the step leaves
    the other cached. Returns the number of episodes that keep their instruction, because they
    wait for IPOPT.
    """
    waiting = 0
    while True:
        ticket = take_ticket(tickets)
        if ticket >= len(order):
            return waiting
        state, done = batch[order[ticket]], True
        if state.clock.instruction == Instruction.BEGIN:
            begin(model, state)
            state.clock.instruction = Instruction.RESET
        if state.clock.instruction == Instruction.RESET:
            done = reset(model, state, workspace, solver)
        elif state.clock.instruction == Instruction.STEP:
            done = step(model, state, workspace, solver)
        elif state.clock.instruction == Instruction.ACT:
            act(model, state, workspace.projection)
        elif state.clock.instruction == Instruction.FINISH_RESET:
            finish_reset(model, state)
        elif state.clock.instruction == Instruction.FINISH_STEP:
            finish_step(model, state)
        if done:
            state.clock.instruction = Instruction.NONE
        waiting += not done
