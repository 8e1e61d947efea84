"""A nonlinear programme over T like periods, for IPOPT.

One period is stated and differentiated once. The Jacobian and Hessian of the horizon are copies of
its blocks along the diagonal, plus those of the few terms that link periods. That builds in a small
part of the time that differentiating the whole horizon takes.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import casadi as ca
import numpy as np

from cdr_env.arrays import Floats

Expression: TypeAlias = Any
"""A CasADi `SX` column, or numbers in its place."""
INTERRUPTED = "NonIpopt_Exception_Thrown"
"""IPOPT's status after Ctrl-C, which CasADi catches."""


class Quantity(NamedTuple):
    """A parameter, a variable or a constraint. Bounds and start may depend on parameters."""

    value: Expression
    lower: Expression = -np.inf
    upper: Expression = np.inf
    start: Expression = 0.0


class Subproblem:
    """Named parameters, variables and constraints, and a term of the objective."""

    def __init__(self) -> None:
        self.parameters: dict[str, Quantity] = {}
        self.variables: dict[str, Quantity] = {}
        self.constraints: dict[str, Quantity] = {}
        self.objective: Expression = ca.SX(0)

    def parameter(self, name: str, size: int) -> Expression:
        self.parameters[name] = Quantity(ca.SX.sym(name, size))
        return self.parameters[name].value

    def variable(
        self, name: str, size: int, lower: Expression, upper: Expression, start: Expression = 0.0
    ) -> Expression:
        self.variables[name] = Quantity(ca.SX.sym(name, size), lower, upper, start)
        return self.variables[name].value

    def constrain(self, name: str, lower: Expression, value: Expression, upper: Expression) -> None:
        self.constraints[name] = Quantity(ca.densify(ca.vec(value)), lower, upper)

    def minimise(self, term: Expression) -> None:
        self.objective += term


class Solution(NamedTuple):
    """Where IPOPT stopped, converged or not, in CasADi's names and signs."""

    status: str
    iterations: int
    objective: float
    x: Floats
    g: Floats
    lam_x: Floats
    lam_g: Floats

    @classmethod
    def read(cls, solver: ca.Function, result: Mapping[str, ca.DM]) -> "Solution":
        stats = solver.stats()
        vectors = (result[key].full().ravel() for key in ("x", "g", "lam_x", "lam_g"))
        return cls(stats["return_status"], stats["iter_count"], float(result["f"]), *vectors)

    @property
    def converged(self) -> bool:
        return self.status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")

    def as_start(self) -> dict[str, Floats]:
        return {"x0": self.x, "lam_x0": self.lam_x, "lam_g0": self.lam_g}


class Programme:
    """State `period` and `links`, and then solve. Each vector holds the periods, then the links."""

    def __init__(self, periods: int) -> None:
        self.periods = periods
        self.period = Subproblem()
        self.links = Subproblem()
        self._copies: dict[str, Expression] = {}
        self._solvers: dict[tuple, ca.Function] = {}

    def over_time(self, name: str) -> Expression:
        """Return a period's variable or parameter as a (size, T) matrix, for use in `links`."""
        if name not in self._copies:
            size = (self.period.variables | self.period.parameters)[name].value.numel()
            self._copies[name] = ca.SX.sym(name, size, self.periods)
        return self._copies[name]

    def columns(self, name: str) -> np.ndarray:
        """Return a variable's positions in x: (T, size) for a period's, (size,) for a link's."""
        return _positions(self.period.variables, self.periods, self.links.variables)[name]

    def rows(self, name: str) -> np.ndarray:
        """Return a constraint's positions in g, shaped like `columns`."""
        return _positions(self.period.constraints, self.periods, self.links.constraints)[name]

    def arguments(self, values: Mapping[str, Any]) -> dict[str, Floats]:
        """Return the parameters, bounds and cold start for `solve`. Values have time first."""
        periods = [np.reshape(values[name], (self.periods, -1)) for name in self.period.parameters]
        links = [np.ravel(values[name]) for name in self.links.parameters]
        p = np.concatenate([np.hstack(periods).ravel(), *links])
        bounds = zip(("lbx", "ubx", "x0", "lbg", "ubg"), self._bounds(p), strict=True)
        return {"p": p} | {key: value.full().ravel() for key, value in bounds}

    def gradient(self, expression: Expression, weights: Floats, x: Floats, p: Floats) -> Floats:
        """Return the gradient in x of Σ weights × an expression of one period, over all periods."""
        own_x, own_p = _stack(self.period.variables), _stack(self.period.parameters)
        weight = ca.SX.sym("weight", expression.numel())
        slope = ca.densify(ca.gradient(ca.dot(weight, ca.densify(expression)), own_x))
        function = ca.Function("gradient", [own_x, own_p, weight], [slope]).map(self.periods)
        values = function(self._by_period(x, own_x), self._by_period(p, own_p), weights.T)
        return np.pad(values.full().T.ravel(), (0, len(x) - values.numel()))

    def evaluate(self, expression: Expression, x: Floats, p: Floats) -> Floats:
        """Evaluate an expression of one period in every period, with shape (T, size)."""
        own_x, own_p = _stack(self.period.variables), _stack(self.period.parameters)
        function = ca.Function("evaluate", [own_x, own_p], [expression]).map(self.periods)
        values = function(self._by_period(x, own_x), self._by_period(p, own_p))
        return np.ascontiguousarray(values.full().T)

    def solve(self, arguments: Mapping[str, Floats], options: Mapping[str, Any]) -> Solution:
        """Run IPOPT with these options."""
        key = tuple(sorted(options.items()))
        if key not in self._solvers:
            self._solvers[key] = nlpsol(self.nlp, self.derivatives, options)
        solution = Solution.read(self._solvers[key], self._solvers[key](**arguments))
        if solution.status == INTERRUPTED:
            raise KeyboardInterrupt
        return solution

    @cached_property
    def nlp(self) -> ca.Function:
        """(x, p) -> (f, g)."""
        x, p = self._symbols
        (f, g), (link_f, link_g) = self._call(lambda _, f, g, *__: [f, g])
        outputs = [ca.sum2(f) + link_f, ca.vertcat(ca.vec(g), link_g)]
        return ca.Function("nlp", [x, p], outputs, ["x", "p"], ["f", "g"])

    @cached_property
    def derivatives(self) -> dict[str, ca.Function]:
        """IPOPT's three callbacks. The Hessian is that of the Lagrangian, and upper triangular."""
        x, p = self._symbols
        f, g = self.nlp(x, p)
        weight, lam = ca.MX.sym("weight"), ca.MX.sym("lam", g.numel())
        size = x.numel()

        (each,), (link,) = self._call(lambda x, f, *_: [ca.densify(ca.gradient(f, x))])
        gradient = ca.vertcat(ca.vec(each), ca.MX(size - each.numel(), 1)) + link
        (each,), (link,) = self._call(lambda x, _, g, *__: [ca.jacobian(g, x)])
        jacobian = ca.vertcat(self._diagonal(each, each.size1() * self.periods, size), link)
        (each,), (link,) = self._call(_lagrangian_hessian, weight, lam)
        hessian = self._diagonal(each, size, size) + link
        return {
            "grad_f": ca.Function("grad_f", [x, p], [f, gradient]),
            "jac_g": ca.Function("jac_g", [x, p], [g, jacobian]),
            "hess_lag": ca.Function("hess_lag", [x, p, weight, lam], [hessian]),
        }

    def _call(self, outputs: Any, weight: Any = 0.0, lam: Any = None) -> tuple[list, list]:
        """Evaluate `outputs(x, f, g, weight, lam)` for all periods, and for the links."""
        x, p = self._symbols
        own_x, own_p = _stack(self.period.variables), _stack(self.period.parameters)
        own_g = _stack(self.period.constraints)
        if lam is None:
            lam = ca.MX.zeros(own_g.numel() * self.periods + _stack(self.links.constraints).numel())
        period = _function(self.period, own_x, own_p, outputs).map(self.periods)
        links = _function(self.links, self._whole("variables"), self._whole("parameters"), outputs)
        split = self._by_period
        return (
            period.call([split(x, own_x), split(p, own_p), weight, split(lam, own_g)]),
            links.call([x, p, weight, lam[own_g.numel() * self.periods :, 0]]),
        )

    @cached_property
    def _bounds(self) -> ca.Function:
        p, own_p = self._symbols[1], _stack(self.period.parameters)
        period = ca.Function("period", [own_p], _limits(self.period)).map(self.periods)
        links = ca.Function("links", [self._whole("parameters")], _limits(self.links))
        parts = zip(period(self._by_period(p, own_p)), links(p), strict=True)
        return ca.Function("bounds", [p], [ca.vertcat(ca.vec(each), link) for each, link in parts])

    @cached_property
    def _symbols(self) -> tuple[ca.MX, ca.MX]:
        x, p = self._whole("variables"), self._whole("parameters")
        return ca.MX.sym("x", x.numel()), ca.MX.sym("p", p.numel())

    def _whole(self, kind: str) -> Expression:
        periods = ca.vertcat(*(self.over_time(name) for name in getattr(self.period, kind)))
        return ca.vertcat(ca.vec(periods), _stack(getattr(self.links, kind)))

    def _by_period(self, vector: Any, own: Expression) -> Any:
        return ca.reshape(vector[: own.numel() * self.periods], own.numel(), self.periods)

    def _diagonal(self, side_by_side: ca.MX, rows: int, columns: int) -> ca.MX:
        """Arrange side-by-side sparse blocks along a diagonal, in the same order of nonzeros."""
        block = ca.horzsplit(side_by_side.sparsity(), side_by_side.size2() // self.periods)[0]
        pattern = ca.diagcat(*[block] * self.periods)
        pattern.resize(rows, columns)
        return ca.sparsity_cast(side_by_side, pattern)


def nlpsol(
    nlp: ca.Function, derivatives: Mapping[str, ca.Function], options: Mapping[str, Any]
) -> ca.Function:
    """Return a silent IPOPT solver that ignores any `ipopt.opt` in the working directory."""
    settings: dict[str, Any] = {
        "ipopt": {"print_level": 0, "sb": "yes", "option_file_name": "", **options},
        "print_time": False,
        "show_eval_warnings": False,
        "inputs_check": False,  # it prints a warning of its own where IPOPT's status says enough
        "calc_lam_p": False,
        "no_nlp_grad": True,
    }
    return ca.nlpsol("ipopt", "ipopt", nlp, settings | dict(derivatives))


def _stack(entries: Mapping[str, Quantity], field: str = "value") -> Expression:
    parts = (ca.SX.zeros(e.value.numel()) + ca.vec(getattr(e, field)) for e in entries.values())
    return ca.vertcat(ca.SX(0, 1), *parts)


def _limits(block: Subproblem) -> list[Expression]:
    of_variables = [_stack(block.variables, field) for field in ("lower", "upper", "start")]
    return of_variables + [_stack(block.constraints, field) for field in ("lower", "upper")]


def _function(block: Subproblem, x: Expression, p: Expression, outputs: Any) -> ca.Function:
    g = _stack(block.constraints)
    weight, lam = ca.SX.sym("weight"), ca.SX.sym("lam", g.numel())
    return ca.Function("block", [x, p, weight, lam], outputs(x, block.objective, g, weight, lam))


def _lagrangian_hessian(
    x: Expression, f: Expression, g: Expression, weight: Expression, lam: Expression
) -> list[Expression]:
    return [ca.triu(ca.hessian(weight * f + ca.dot(lam, g), x)[0])]


def _positions(
    period: Mapping[str, Quantity], periods: int, links: Mapping[str, Quantity]
) -> dict[str, np.ndarray]:
    width = sum(entry.value.numel() for entry in period.values())
    positions = {}
    for entries, first in ((period, width * np.arange(periods)[:, None]), (links, width * periods)):
        for name, entry in entries.items():
            positions[name] = first + np.arange(entry.value.numel())
            first = first + entry.value.numel()
    return positions
