"""How a function of the optimum moves with the constraints.

Shift the constraints to g(x) + d. At an interior-point solution, x and the multipliers follow

    [H + Σ   Jᵀ] [dx]     [0]
    [J      -D ] [dλ] = - [d]

where Σ is multiplier over slack for the variables' bounds, and D is slack over multiplier for the
inequalities. The matrix is symmetric, so one solve against the function's gradient gives its
derivative for every entry of d.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cdr_env.arrays import Floats
from cdr_env.dispatch.programme import Expression, Programme, Solution
from cdr_env.errors import SolverError

REGULARISATION = 1e-11
"""Keeps the matrix regular where the optimum or its multipliers are not unique."""
SMALLEST = 1e-20
RESIDUAL = 1e-3
"""The largest residual of an accepted solve, as a share of its right-hand side."""
NO_DERIVATIVE = "the dispatch has no derivative here: its optimality conditions are singular"


class Sensitivity:
    """The factorised matrix at one solution."""

    def __init__(
        self, programme: Programme, arguments: Mapping[str, Floats], solution: Solution
    ) -> None:
        self._programme, self._solution, self._p = programme, solution, arguments["p"]
        x, p = solution.x, self._p
        upper = programme.derivatives["hess_lag"](x, p, 1.0, solution.lam_g).sparse()
        jacobian = programme.derivatives["jac_g"](x, p)[1].sparse()
        sigma = _stiffness(x, solution.lam_x, arguments["lbx"], arguments["ubx"])
        d = 1 / _stiffness(solution.g, solution.lam_g, arguments["lbg"], arguments["ubg"])

        hessian = upper + sparse.triu(upper, 1).T + sparse.diags(sigma + REGULARISATION)
        matrix = sparse.bmat([[hessian, jacobian.T], [jacobian, -sparse.diags(d + REGULARISATION)]])
        # Σ and D span forty orders of magnitude, which would mislead the choice of pivots.
        self._scale = 1 / np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1.0))
        self._matrix = (sparse.diags(self._scale) @ matrix @ sparse.diags(self._scale)).tocsc()
        try:
            self._factors = splu(self._matrix)
        except RuntimeError as error:
            raise SolverError(NO_DERIVATIVE) from error

    def of(
        self,
        expression: Expression,
        weights: Floats | None = None,
        on_multipliers: Floats | None = None,
    ) -> Floats:
        """Return a weighted sum's derivative for a shift of each constraint.

        Args:
            expression: Values of one period, which are summed over all periods.
            weights: Their weights, of shape (T, values). The default is 1.
            on_multipliers: The weights of the constraints' multipliers. The default is 0.

        Raises:
            SolverError: The linear system has no accurate solution.
        """
        x, g = self._solution.x, self._solution.g
        if weights is None:
            weights = np.ones((self._programme.periods, expression.numel()))
        in_x = self._programme.gradient(expression, weights, x, self._p)
        in_multipliers = np.zeros(len(g)) if on_multipliers is None else on_multipliers
        wanted = self._scale * np.concatenate([in_x, in_multipliers])
        adjoint = self._factors.solve(wanted)
        adjoint += self._factors.solve(wanted - self._matrix @ adjoint)
        if not np.abs(wanted - self._matrix @ adjoint).max() <= RESIDUAL * np.abs(wanted).max():
            raise SolverError(NO_DERIVATIVE)
        return -(self._scale * adjoint)[len(x) :]


def _stiffness(value: Floats, multiplier: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return multiplier over slack, for the bound that the multiplier's sign points to."""
    slack = np.where(multiplier > 0, upper - value, value - lower)
    ratio = np.maximum(np.abs(multiplier) / np.maximum(slack, SMALLEST), SMALLEST)
    return np.where(lower == upper, 1 / SMALLEST, ratio)
