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
from cdr_env.dispatch.programme import Programme, Solution

REGULARISATION = 1e-11
"""Keeps the matrix regular where the optimum or its multipliers are not unique."""
SMALLEST = 1e-20


def shift_derivative(
    programme: Programme, arguments: Mapping[str, Floats], solution: Solution, gradient: Floats
) -> Floats:
    """The derivative, for a shift of each constraint, of a function with this gradient in x."""
    x, p = solution.x, arguments["p"]
    upper = programme.derivatives["hess_lag"](x, p, 1.0, solution.lam_g).sparse()
    jacobian = programme.derivatives["jac_g"](x, p)[1].sparse()
    sigma = _stiffness(x, solution.lam_x, arguments["lbx"], arguments["ubx"])
    compliance = 1 / _stiffness(solution.g, solution.lam_g, arguments["lbg"], arguments["ubg"])

    hessian = upper + sparse.triu(upper, 1).T + sparse.diags(sigma + REGULARISATION)
    matrix = sparse.bmat(
        [[hessian, jacobian.T], [jacobian, -sparse.diags(compliance + REGULARISATION)]]
    )
    # Σ and D span forty orders of magnitude, which would mislead the choice of pivots.
    scale = 1 / np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1.0))
    factors = splu((sparse.diags(scale) @ matrix @ sparse.diags(scale)).tocsc())
    adjoint = scale * factors.solve(scale * np.concatenate([gradient, np.zeros(len(compliance))]))
    return -adjoint[len(x) :]


def _stiffness(value: Floats, multiplier: Floats, lower: Floats, upper: Floats) -> Floats:
    """Multiplier over slack, for the bound that the multiplier's sign points to."""
    slack = np.where(multiplier > 0, upper - value, value - lower)
    ratio = np.maximum(np.abs(multiplier) / np.maximum(slack, SMALLEST), SMALLEST)
    return np.where(lower == upper, 1 / SMALLEST, ratio)
