"""The social optimum: the operator sets the loads itself, within the devices' limits."""

from cdr_env.arrays import Floats
from cdr_env.dispatch.accounts import imbalance_mva
from cdr_env.dispatch.dispatcher import Dispatcher
from cdr_env.dispatch.ipopt import read_dispatch, solve_tightly
from cdr_env.dispatch.problem import Dispatch
from cdr_env.simulation.outlook import Outlook

from .joint import JointModel
from .plan import Plan

COLD = {"tol": 1e-8, "mu_strategy": "adaptive", "max_iter": 200}
WARM = COLD | {"bound_push": 1e-3, "bound_frac": 1e-3}
REPAIRED_PU = 1e-5
"""A larger imbalance means that a store charged and discharged at once, and had to be repaired."""


def social(outlook: Outlook, start_mw: Floats | None = None) -> Plan:
    """The loads of least system cost (4a) and device cost, whatever users want. A local optimum."""
    load_mw, dispatch = social_optimum(outlook, start_mw)
    return Plan(load_mw, outlook.account(load_mw, dispatch).cost)


def social_optimum(outlook: Outlook, start_mw: Floats | None = None) -> tuple[Floats, Dispatch]:
    joint = JointModel(outlook)
    arguments = joint.arguments()
    if start_mw is not None:
        start = Dispatcher(outlook.system).solve(outlook.with_loads(start_mw))
        joint.start_at(arguments["x0"], start_mw, start)
    solution = joint.programme.solve(arguments, COLD if start_mw is None else WARM)
    if solution.status != "Solve_Succeeded":
        solution = solve_tightly(joint.programme, joint.arguments())
    load_mw, dispatch = joint.load_mw(solution), read_dispatch(joint.model, arguments, solution)
    problem = outlook.with_loads(load_mw)
    if imbalance_mva(outlook.system, problem, dispatch) > REPAIRED_PU * joint.base_mva:
        dispatch = Dispatcher(outlook.system).solve(problem)
    return load_mw, dispatch
