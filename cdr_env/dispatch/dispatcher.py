"""Solve C-PD by the fast solver, with IPOPT behind it."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.compiled import select
from cdr_env.dispatch import problem as problems
from cdr_env.dispatch.directions import must_solve_again
from cdr_env.dispatch.fast.gradient import gradient
from cdr_env.dispatch.fast.layout import Memory, Tally, make_memory, make_work
from cdr_env.dispatch.fast.solve import solve
from cdr_env.dispatch.fast.structure import Structure, make_structure
from cdr_env.dispatch.problem import DIFFERENTIABLE, LEAST_KINK_PRICE, Dispatch, Problem, System
from cdr_env.errors import InputError, check_choice

if TYPE_CHECKING:
    from cdr_env.dispatch.ipopt import IpoptSolver

SOLVERS = ("fast", "ipopt")


class _Workspace:
    """The fast solver's arrays for problems of up to `periods`, and its calls bound to them."""

    def __init__(self, system: System, structure: Structure, periods: int, tally: Tally) -> None:
        self.periods, self._structure, self._tally = periods, structure, tally
        self.work, self.memory = make_work(structure, periods), make_memory(structure, periods)
        self.problem = problems.blank_problem(system, periods)
        self.dispatch, self.weights = (problems.blank_dispatch(system, periods) for _ in range(2))
        self.derivative = np.zeros_like(self.dispatch.price)
        self._solves: dict[tuple[int, int, bool], Callable[[], bool]] = {}

    def solve(self, *options: Any) -> bool:
        """Call the fast solver with these `periods`, `shift` and `marginal`."""
        if options not in self._solves:
            posed = self._structure, self.work, self.memory, self.problem
            self._solves[options] = solve.bind(*posed, *options, self.dispatch, self._tally)
        return self._solves[options]()

    @cached_property
    def gradient(self) -> Callable[[], bool]:
        posed = self._structure, self.work, self.memory, self.problem
        return gradient.bind(*posed, self.weights, self.derivative)


class Dispatcher:
    """Solves problems of one system, of any number of periods.

    Args:
        system: The network and the units.
        solver: "fast", which leaves to IPOPT only what it fails on, or "ipopt".

    Attributes:
        last_solver: The solver that gave the last dispatch.
        last_iterations: The fast solver's iterations in the last solve.
        tally: The running counts, as an array of one `Tally`.
    """

    def __init__(self, system: System, solver: str = "fast") -> None:
        self.system = system
        self.solver = self.last_solver = check_choice("solver", solver, SOLVERS)
        self.last_iterations = 0
        self.tally = Tally.zeros(1)
        self._structure = make_structure(system)
        self._workspace: _Workspace | None = None
        self._start: Memory | None = None
        self._solved_periods, self._ipopt_has_it = 0, False

    @cached_property
    def ipopt(self) -> "IpoptSolver":
        from cdr_env.dispatch.ipopt import IpoptSolver  # CasADi is slow to import

        return IpoptSolver(self.system)

    def solve(
        self, problem: Problem, marginal: bool = False, warm: bool = False, shift: int = 0
    ) -> Dispatch:
        """Return the optimal dispatch.

        Args:
            problem: The loads, limits and costs of each period.
            marginal: Whether to fill `marginal` and `marginal_damage`, which are otherwise NaN.
            warm: Whether to start from the last solution, or from the one given to `restore`.
            shift: The periods by which the horizon has moved on since that solution.

        Raises:
            InputError: A field has the wrong shape, or a value that `Problem` does not allow.
            SolverError: No solver converges.
        """
        periods, self._solved_periods = max(len(problem.load_mw), 1), 0
        if self._workspace is None or self._workspace.periods < periods:
            self._workspace = _Workspace(self.system, self._structure, periods, self.tally[0])
        space = self._workspace
        problems.copy_periods(problem, space.problem, periods)
        _check_values(self.system, space.problem, periods)
        start, self._start = self._start, None
        if not warm or (start is not None and start.bus.shape != space.memory.bus.shape):
            space.memory.memo["periods"] = 0
        elif start is not None:
            for target, array in zip(space.memory, start, strict=True):
                np.copyto(target, array)  # type: ignore[arg-type]
        counts, solved = self.tally[0], False
        counts["solves"] += 1
        if self.solver == "fast":
            before = counts["iterations"]
            space.dispatch.marginal[...] = space.dispatch.marginal_damage[...] = np.nan
            solved = space.solve(periods, int(shift) if warm else 0, bool(marginal))
            self.last_iterations = int(counts["iterations"] - before)
            counts["fallbacks"] += not solved
        if solved:
            dispatch = Dispatch(*[array[:periods].copy() for array in space.dispatch])
        else:
            dispatch = self._solve_by_ipopt(select(space.problem, slice(periods)), marginal)
        self.last_solver, self._solved_periods = "fast" if solved else "ipopt", periods
        self._ipopt_has_it = not solved
        return dispatch

    def gradient(self, weights: Dispatch) -> Floats:
        """Differentiate Σ weights × fields of the last dispatch with respect to the loads.

        Where a limit is just binding there is no derivative. The result is then finite, but need
        not be the slope of either side. If the fast solver's linear solve fails its check,
        IPOPT solves the problem and answers, and that counts as a fallback.

        Args:
            weights: An array for each field, as `blank_dispatch` makes them. Those that
                `DIFFERENTIABLE` names may be other than 0. The marginal fields may be NaN.

        Returns:
            The derivatives for `load_mw` and `load_mvar`, of shape (T, buses, 2).

        Raises:
            InputError: Nothing has been solved, or a weight is misshapen or not allowed.
            SolverError: Neither solver finds an accurate derivative.
        """
        periods, space = self._solved_periods, self._workspace
        if space is None or not periods:
            raise InputError("gradient: there is no dispatch to differentiate; call solve() first")
        problems.copy_periods(weights, space.weights, periods)
        weights = Dispatch(*[array[:periods] for array in space.weights])
        _check_weights(weights)
        if not self._ipopt_has_it:
            if space.gradient():
                return space.derivative[:periods].copy()
            self.tally["fallbacks"] += 1
            self._solve_by_ipopt(select(space.problem, slice(periods)), False)
            self._ipopt_has_it = True
        return self.ipopt.gradient(weights)

    def save(self) -> Memory | None:
        """Return a copy of what the next warm solve would start from, for `restore`."""
        if self._start is not None or self._workspace is None:
            return self._start
        return Memory(*[np.copy(array) for array in self._workspace.memory])  # type: ignore[arg-type]

    def restore(self, start: Memory | None) -> None:
        """Let the next warm solve start from what `save` returned. `gradient` is not affected."""
        self._start = make_memory(self._structure, 0) if start is None else start

    def _solve_by_ipopt(self, problem: Problem, marginal: bool) -> Dispatch:
        dispatch, loads = self.ipopt.solve(problem, marginal), self._structure.flexible
        while len(loads) and must_solve_again(loads, problem, dispatch, len(problem.load_mw)):
            dispatch = self.ipopt.solve(problem, marginal)
        return dispatch

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_workspace": None}


def _check_values(system: System, problem: Problem, periods: int) -> None:
    on, kinks = problem.branch_on[:periods], system.kink_table
    if np.count_nonzero(on * on - on):
        raise InputError("branch_on: expected 1 for a branch in service and 0 for one that is out")
    if not min(problem.rating_scale[:periods].tolist()) > 0:
        raise InputError("rating_scale: expected positive numbers")
    for price in set(problem.carbon_price_per_kg[:periods].tolist()) - {system.carbon_price_per_kg}:
        if (kinks["cost_per_mwh"] + price * kinks["emission_kg_per_mwh"] < -LEAST_KINK_PRICE).any():
            raise InputError(f"carbon_price_per_kg: at {price:g}, a unit's cost is not convex")


def _check_weights(weights: Dispatch) -> None:
    for name, array in zip(weights._fields, weights, strict=True):
        if name in DIFFERENTIABLE:
            if not np.isfinite(array).all():
                raise InputError(f"{name}: expected finite weights")
        elif np.count_nonzero(np.abs(array) > 0):
            raise InputError(f"{name}: only {', '.join(DIFFERENTIABLE)} can have weights")
