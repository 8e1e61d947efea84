"""What the KKT form adds to C-PD: carbon flow (4j)-(4l) and the users' optimality (6).

Neither has an interior as the paper writes it, so both are relaxed in a way that can be driven out.

- The inflow max(P, 0) of (4k) and (4l) is rounded off over a width `smoothing`.
- Given (6a) and (6c), the left side of (6b) is the duality gap cᵀP + bᵀλ, which is never negative
  and bounds the user's regret. It enters the objective with the weight `penalty`. The penalty is
  exact: from some finite weight on, the gap is zero.
"""

import casadi as ca
import numpy as np

from cdr_env.dispatch.equations import gather, pick
from cdr_env.dispatch.programme import Expression

from .joint import JointModel
from .response import cost_scale

INTENSITY_UNIT = 1000.0
"""The kg/MWh that count as one in the model."""


def add_users_response(joint: JointModel) -> None:
    """The programme gains the parameters `smoothing` (pu, by period) and `penalty`."""
    _constraint_carbon_flow(joint)
    penalty = joint.programme.links.parameter("penalty", 1)
    for user in range(len(joint.sets)):
        joint.programme.links.minimise(penalty * _duality_gap(joint, user))


def _constraint_carbon_flow(joint: JointModel) -> None:
    """(4j): at each bus, the inflows' departures from its intensity sum to zero."""
    model, period = joint.model, joint.programme.period
    system, network = model.system, model.system.network
    smoothing = period.parameter("smoothing", 1)
    intensity = period.variable("intensity", network.n_buses, -np.inf, np.inf)

    def brought(bus: np.ndarray, power: Expression, source: Expression) -> Expression:
        return gather(bus, network.n_buses, power * (source - pick(intensity, bus)))

    def positive(power: Expression) -> Expression:
        return (power + ca.sqrt(power**2 + smoothing**2)) / 2

    # Only a unit that can consume has a kink at zero; the others' bounds keep them positive.
    output = ca.if_else(model.data.p_min_mw < 0, positive(model.gen.p), model.gen.p)
    surplus = brought(system.gen_bus, output, model.data.emission_kg_per_mwh / INTENSITY_UNIT)
    dirtiest = system.emergency_kg_per_mwh / INTENSITY_UNIT
    surplus += model.emergency.supply.p * (dirtiest - intensity)
    ends = network.from_bus, network.to_bus
    for (here, there), entering in zip((ends, ends[::-1]), model.flows, strict=True):
        surplus += brought(here, positive(-entering.p), pick(intensity, there))
    period.constrain("carbon", 0.0, surplus, 0.0)


def _duality_gap(joint: JointModel, position: int) -> Expression:
    """State (6a) and λ >= 0 for one user, and give its gap. An equality's multiplier is free."""
    user, links = joint.outlook.users[position], joint.programme.links
    a, b, equality = joint.sets[position].one_sided()
    intensity = INTENSITY_UNIT * joint.programme.over_time("intensity")[user.bus, :].T
    cost = user.carbon_weight * intensity + user.tariff_per_mwh
    cost /= cost_scale(user)
    multiplier = links.variable(
        f"lambda_{position}", len(b), np.where(equality, -np.inf, 0), np.inf
    )
    stationarity = cost + ca.sparsify(ca.DM(a.T)) @ multiplier
    links.constrain(f"stationarity_{position}", 0.0, stationarity, 0.0)
    return ca.dot(cost, joint.load(position)) + ca.dot(b / joint.base_mva, multiplier)
