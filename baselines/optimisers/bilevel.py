"""What the KKT form adds to C-PD: carbon flow (4j)-(4l) and the users' optimality (6).

Neither has an interior as the paper writes it, so both are relaxed in a way that can be driven out.

- The inflow max(P, 0) of (4k) and (4l) is rounded off over a width `smoothing`.
- Given (6a) and (6c), the left side of (6b) is the duality gap cᵀP + bᵀλ, which is never negative
  and bounds the user's regret. It enters the objective with the weight `penalty`. The penalty is
  exact: from some finite weight on, the gap is zero.

A tank's intensity is a parameter, which the caller traces anew between solves. The lower of it and
the bus's, at which a user credits an export, is rounded off too.
"""

import casadi as ca
import numpy as np

from cdr_env.devices.owner import Owner, Role
from cdr_env.dispatch.equations import gather, pick
from cdr_env.dispatch.programme import Expression

from .joint import JointModel
from .response import cost_scales

INTENSITY_UNIT = 1000.0
"""The kg/MWh that count as one in the model."""
ROUNDED_KG_PER_MWH = 0.1


def add_users_response(joint: JointModel) -> None:
    """Add carbon flow and (6), with the parameters `penalty`, `smoothing` (pu) and `tank`.

    `tank` has the users' intensities, and then those of the operator's stores.
    """
    _constraint_carbon_flow(joint)
    penalty = joint.programme.links.parameter("penalty", 1)
    for owner in range(len(joint.sets)):
        joint.programme.links.minimise(penalty * _duality_gap(joint, owner))


def _constraint_carbon_flow(joint: JointModel) -> None:
    """State carbon flow (4j): at each bus, Σ inflow × (its intensity - the bus's) = 0."""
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
    curved = model.unit_emissions - model.data.emission_kg_per_mwh * model.gen.p
    surplus += gather(system.gen_bus, network.n_buses, curved / INTENSITY_UNIT)
    dirtiest = system.emergency_kg_per_mwh / INTENSITY_UNIT
    surplus += model.emergency.supply.p * (dirtiest - intensity)
    users = joint.outlook.users
    tank = period.parameter("tank", len(users) + system.stores)
    exporters = np.flatnonzero([user.feasible.p_min_mw.min() < 0 for user in users])
    if len(exporters):
        bus = np.array([users[u].bus for u in exporters])
        surplus += brought(bus, positive(-pick(joint.user_load, exporters)), pick(tank, exporters))
    if system.stores:
        bus = np.array([draw.bus for draw in system.draws[1::2]])
        surplus += brought(bus, -model.draws[1::2], tank[len(users) :])
    ends = network.from_bus, network.to_bus
    for (here, there), entering in zip((ends, ends[::-1]), model.flows, strict=True):
        inflow = model.data.branch_on * positive(-entering.p)
        surplus += brought(here, inflow, pick(intensity, there))
    period.constrain("carbon", 0.0, surplus, 0.0)


def _duality_gap(joint: JointModel, position: int) -> Expression:
    """State (6a) and λ >= 0 for one owner, and give its gap. An equality's multiplier is free."""
    links = joint.programme.links
    a, b, equality = joint.sets[position].one_sided()
    cost = _costs(joint, joint.outlook.owners[position])
    multiplier = links.variable(
        f"lambda_{position}", len(b), np.where(equality, -np.inf, 0), np.inf
    )
    stationarity = cost + ca.sparsify(ca.DM(a.T)) @ multiplier
    links.constrain(f"stationarity_{position}", 0.0, stationarity, 0.0)
    return ca.dot(cost, joint.parts(position)) + ca.dot(b / joint.base_mva, multiplier)


def _costs(joint: JointModel, owner: Owner) -> Expression:
    """Return `scaled_costs(...).ravel()` as an expression in the model's intensities."""
    rows, programme = [], joint.programme
    for role, feeds in zip(owner.roles, owner.feeds, strict=True):
        u = owner.users[np.argmax(feeds)]
        user, tariff = joint.outlook.users[u], joint.outlook.users[u].tariff_per_mwh
        carbon = INTENSITY_UNIT * programme.over_time("intensity")[user.bus, :].T
        if role == Role.EXPORT:
            tank = INTENSITY_UNIT * programme.over_time("tank")[u, :].T
            carbon = (carbon + tank - ca.sqrt((carbon - tank) ** 2 + ROUNDED_KG_PER_MWH**2)) / 2
            tariff = np.minimum(user.export_price_per_mwh, tariff)
        rows.append(feeds.sum() * (user.carbon_weight * carbon + tariff).T)
    scale = cost_scales(joint.outlook)[owner.users[0]]
    return (ca.vec(ca.vertcat(*rows)) + owner.device_rates.ravel()) / scale
