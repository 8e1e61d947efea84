"""Solve C-PD by the fast solver, with IPOPT behind it."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cdr_env.arrays import Table
from cdr_env.compiled import entry
from cdr_env.dispatch.fast.layout import Memory, Work, make_memory, make_work
from cdr_env.dispatch.fast.solve import solve
from cdr_env.dispatch.fast.structure import Structure, make_structure
from cdr_env.dispatch.problem import (
    Dispatch,
    Problem,
    System,
    blank_dispatch,
    blank_problem,
    copy_like,
)
from cdr_env.errors import check_choice

if TYPE_CHECKING:
    from cdr_env.dispatch.ipopt import IpoptSolver

SOLVERS = ("fast", "ipopt")
TALLY = np.dtype([(name, "i8") for name in ("solves", "iterations", "retries", "fallbacks")])
"""Counts of solves, the fast solver's iterations and failed attempts, and solves left to IPOPT."""


@entry
def solve_fast(
    structure: Structure,
    work: Work,
    memory: Memory,
    problem: Problem,
    shift: int,
    marginal: bool,
    dispatch: Dispatch,
    tally: Table,
) -> bool:
    return solve(structure, work, memory, problem, shift, marginal, dispatch, tally[0])


class Dispatcher:
    """Solves problems of one system, of any number of periods."""

    def __init__(self, system: System, solver: str = "fast") -> None:
        self.system = system
        self.solver = self.last_solver = check_choice("solver", solver, SOLVERS)
        self.last_iterations = 0
        self.tally = np.zeros(1, TALLY)
        self._structure = make_structure(system)
        self._room: tuple[Work, Memory] | None = None

    @cached_property
    def ipopt(self) -> "IpoptSolver":
        from cdr_env.dispatch.ipopt import IpoptSolver  # CasADi is slow to import

        return IpoptSolver(self.system)

    def solve(self, problem: Problem, marginal: bool = False, warm: bool = False) -> Dispatch:
        """`warm` starts from the last solution. Raises `SolverError` if no solver converges."""
        problem = copy_like(problem, blank_problem(self.system, max(len(problem.load_mw), 1)))
        self.tally["solves"] += 1
        if self.solver == "fast":
            dispatch = blank_dispatch(self.system, len(problem.load_mw))
            work, memory = self._room_for(len(problem.load_mw))
            if not warm:
                memory.memo["periods"] = 0
            before = int(self.tally["iterations"][0])
            solved = solve_fast(
                self._structure, work, memory, problem, 0, bool(marginal), dispatch, self.tally
            )
            self.last_iterations = int(self.tally["iterations"][0]) - before
            self.last_solver = "fast" if solved else "ipopt"
            if solved:
                return dispatch
            self.tally["fallbacks"] += 1
        return self.ipopt.solve(problem, marginal)

    def _room_for(self, periods: int) -> tuple[Work, Memory]:
        if self._room is None or len(self._room[1].bus) < periods:
            self._room = make_work(self._structure, periods), make_memory(self._structure, periods)
        return self._room

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_room": None}
