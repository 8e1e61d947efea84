"""Solve C-PD by the fast solver, with IPOPT behind it."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from cdr_env.dispatch.directions import must_solve_again
from cdr_env.dispatch.fast.layout import Memory, Tally, Work, make_memory, make_work
from cdr_env.dispatch.fast.solve import solve
from cdr_env.dispatch.fast.structure import make_structure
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
TALLY = Tally.dtype


class Dispatcher:
    """Solves problems of one system, of any number of periods."""

    def __init__(self, system: System, solver: str = "fast") -> None:
        self.system = system
        self.solver = self.last_solver = check_choice("solver", solver, SOLVERS)
        self.last_iterations = 0
        self.tally = Tally.zeros(1)
        self._structure = make_structure(system)
        self._workspace: tuple[Work, Memory] | None = None

    @cached_property
    def ipopt(self) -> "IpoptSolver":
        from cdr_env.dispatch.ipopt import IpoptSolver  # CasADi is slow to import

        return IpoptSolver(self.system)

    def solve(
        self, problem: Problem, marginal: bool = False, warm: bool = False, shift: int = 0
    ) -> Dispatch:
        """`warm` starts from the last solution, moved on by `shift` periods.

        Raises `SolverError` if no solver converges.
        """
        problem = copy_like(problem, blank_problem(self.system, max(len(problem.load_mw), 1)))
        self.tally["solves"] += 1
        if self.solver == "fast":
            periods = len(problem.load_mw)
            dispatch, (work, memory) = (
                blank_dispatch(self.system, periods),
                self._workspace_for(periods),
            )
            if not warm:
                memory.memo["periods"] = 0
            before = int(self.tally["iterations"][0])
            solved = solve(
                self._structure,
                work,
                memory,
                problem,
                periods,
                shift if warm else 0,
                bool(marginal),
                dispatch,
                self.tally[0],
            )
            self.last_iterations = int(self.tally["iterations"][0]) - before
            self.last_solver = "fast" if solved else "ipopt"
            if solved:
                return dispatch
            self.tally["fallbacks"] += 1
        dispatch, loads = self.ipopt.solve(problem, marginal), self._structure.flexible
        while len(loads) and must_solve_again(loads, problem, dispatch, len(problem.load_mw)):
            dispatch = self.ipopt.solve(problem, marginal)
        return dispatch

    def _workspace_for(self, periods: int) -> tuple[Work, Memory]:
        if self._workspace is None or len(self._workspace[1].bus) < periods:
            self._workspace = (
                make_work(self._structure, periods),
                make_memory(self._structure, periods),
            )
        return self._workspace

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_workspace": None}
