"""The KKT form of the bi-level problem: (4) and (6) as one programme.

It is solved along a path. At first users' optimality costs little and flow directions are blurred,
so the problem is close to the social optimum, where it starts. Each stage raises the penalty,
sharpens the flows and lowers IPOPT's barrier, starting from the stage before.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.dispatch.accounts import Accounts
from cdr_env.dispatch.dispatcher import Dispatcher
from cdr_env.dispatch.ipopt import read_dispatch
from cdr_env.dispatch.problem import Dispatch
from cdr_env.simulation.outlook import Outlook

from .bilevel import INTENSITY_UNIT, add_users_response
from .certificate import REGRET_SHARE, RESIDUAL_PU, certify, loading_pu
from .joint import JointModel, social_optimum
from .plan import Plan


class Stage(NamedTuple):
    penalty: float
    """On the users' duality gaps. For a user who minds carbon alone, 1 is 100 $/t."""
    smoothing: float
    """As a share of the system's mean load."""
    barrier: float


APPROACH = (Stage(0.5, 1e-2, 1e-2), Stage(3, 5e-3, 1e-2), Stage(20, 2e-3, 1e-2))
OTHER_APPROACH = (Stage(0.3, 3e-3, 1e-3), Stage(1.5, 2e-3, 1e-3), Stage(8, 1e-3, 1e-3))
LAST_BARRIER = 1e-5
FINISH = tuple(
    Stage(penalty, blur * smoothing, barrier)
    for penalty, smoothing in ((50, 1e-4), (250, 5e-5), (1500, 1e-5))
    for blur, barrier in ((5, 1e-3), (2, 1e-4), (1, LAST_BARRIER))
)
"""Rounds that each end in a certificate. Under a low barrier, IPOPT follows a rise in the penalty
only in tiny steps, so each round lifts the barrier first."""
WATCHED_LOADING = 0.6
"""The first path leaves out the ratings of branches that start below this share of theirs."""
TYPICAL_LOAD_PU = 50.0
"""The objective is scaled as if the system had this load, so that one barrier suits all sizes."""


def kkt(outlook: Outlook, start_mw: Floats | None = None) -> Plan:
    """Return a locally optimal plan with its certificate, or the closest if none is certified."""
    misses = []
    for plan in _candidates(outlook, start_mw):
        if plan.certificate and plan.certificate.certified:
            return plan
        misses.append(plan)
    return min(misses, key=lambda plan: _shortfall(outlook, plan))


def _candidates(outlook: Outlook, start_mw: Floats | None) -> Iterator[Plan]:
    """Yield plans from the reduced model first, and then from restarts on the whole model."""

    def dispatched(load_mw: Floats) -> tuple[Floats, Dispatch]:
        return load_mw, Dispatcher(outlook.system).solve(outlook.with_loads(load_mw))

    if start_mw is not None:
        yield from _follow(outlook, *dispatched(start_mw), APPROACH[-1:], lean=True)
    optimum = social_optimum(outlook)
    yield from _follow(outlook, *optimum, APPROACH, lean=True)
    yield from _follow(outlook, *optimum, OTHER_APPROACH, lean=False)
    yield from _follow(outlook, *dispatched(outlook.default_mw), APPROACH, lean=False)


def _follow(
    outlook: Outlook, load_mw: Floats, dispatch: Dispatch, approach: Sequence[Stage], lean: bool
) -> Iterator[Plan]:
    """Follow one continuation path, and yield the plan of each stage at the last barrier."""
    problem = outlook.with_loads(load_mw)
    joint = _lean_model(outlook, dispatch) if lean else JointModel(outlook)
    add_users_response(joint)
    programme = joint.programme
    size_pu = float(problem.load_mw.sum(axis=1).mean()) / joint.base_mva or 1.0

    def arguments(stage: Stage, books: Accounts) -> dict[str, Floats]:
        smoothing = np.full(programme.periods, stage.smoothing * size_pu)
        of_stores = books.tanks[:, books.tanks.shape[1] - outlook.system.stores :]
        tanks = outlook.tank_intensities(books), of_stores["intensity_kg_per_mwh"]
        tank = np.hstack(tanks) / INTENSITY_UNIT
        return joint.arguments(smoothing=smoothing, penalty=stage.penalty, tank=tank)

    books = outlook.account(load_mw, dispatch)
    start = {"x0": arguments(approach[0], books)["x0"]}
    joint.start_at(start["x0"], load_mw, dispatch)
    start["x0"][programme.columns("intensity")] = books.intensity_kg_per_mwh / INTENSITY_UNIT
    before = None
    for stage in (*approach, *FINISH):
        given = arguments(stage, books) | start
        if stage.barrier == LAST_BARRIER:
            joint.keep_directions(given, load_mw)
            joint.close_stores(given, dispatch)
        solution = programme.solve(given, _options(stage, before, size_pu))
        if stage.barrier == LAST_BARRIER or books.tanks.size:
            load_mw, dispatch = joint.load_mw(solution), read_dispatch(joint.model, given, solution)
            books = outlook.account(load_mw, dispatch)
        if stage.barrier == LAST_BARRIER:
            certificate = certify(outlook, load_mw, dispatch, solution.converged)
            yield Plan(load_mw, books.cost, certificate)
            if solution.converged and certificate.regret_share <= REGRET_SHARE:
                return  # it broke a rating that was left out, which more stages would not mend
        start, before = solution.as_start(), stage


def _lean_model(outlook: Outlook, start: Dispatch) -> JointModel:
    """Return a model without the limits that are far from binding at the start."""
    network = outlook.system.network
    loading = loading_pu(network, outlook.problem, start)
    watched = loading.max(axis=0) > WATCHED_LOADING * network.rating_pu
    emergency = start.emergency_mw.any() or start.spill_mw.any() or start.emergency_mvar.any()
    return JointModel(outlook, bool(emergency), watched)


def _options(stage: Stage, before: Stage | None, size_pu: float) -> dict[str, Any]:
    options = {
        "mu_init": max(before.barrier, stage.barrier) if before else 10 * stage.barrier,
        "mu_target": stage.barrier,
        "tol": 10 * stage.barrier,
        "compl_inf_tol": 1.0,
        "constr_viol_tol": 1e-7 if stage.barrier == LAST_BARRIER else 1e-3,
        "acceptable_iter": 0,
        "max_iter": 150,
        "nlp_scaling_method": "none",
        "obj_scaling_factor": TYPICAL_LOAD_PU / size_pu,
    }
    if before:
        pushes = ("bound_push", "slack_bound_push", "mult_bound_push")
        options |= {f"warm_start_{push}": 1e-6 for push in pushes}
        options["warm_start_init_point"] = "yes"
    return options


def _shortfall(outlook: Outlook, plan: Plan) -> float:
    """Return the largest ratio of a plan's regret or residuals to their limits."""
    assert plan.certificate is not None
    found = plan.certificate
    residual_pu = max(found.imbalance_mva / outlook.system.network.base_mva, found.violation_pu)
    return max(found.regret_share / REGRET_SHARE, residual_pu / RESIDUAL_PU)
