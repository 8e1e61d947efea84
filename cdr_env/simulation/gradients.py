"""The derivative of a weighted sum of an evaluation's fields with respect to the users' loads.

The chain rule is applied backward, in three stages. Weights on footprints and intensities pass
through carbon flow and the tanks, backward in time, and become weights on generation and flows.
Weights on costs and emissions do so through the units' curves. One solve with the dispatch's KKT
matrix then turns all of them into weights on the loads.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cdr_env.arrays import Floats, Ints, Record, Records
from cdr_env.compiled import entry, inline
from cdr_env.devices.tank import EMPTY_MWH, Tank, Tanks
from cdr_env.dispatch.accounts import Accounts, Ledger
from cdr_env.dispatch.problem import Dispatch, Problem, System, blank_dispatch
from cdr_env.grid.carbon_adjoint import trace_adjoint

if TYPE_CHECKING:
    from cdr_env.simulation.evaluation import Solved


class TankWeight(Record):
    """The weights on the quantities of one `Tank`."""

    retention: float  # given: that of the device in this period
    intensity: float
    export_mw: float
    added_mwh: float  # which is negative while it discharges
    start_kg: float
    start_mwh: float


class CarbonWeights(NamedTuple):
    bus: Floats  # (T, buses): on the intensities, and afterwards on the sources' carbon in kg/h
    tank: Records[Records[TankWeight]]


def load_gradient(solved: "Solved", weights: Mapping[str, Floats]) -> Floats:
    """Return the gradient (T, users), for weights that have the shapes of their fields."""
    evaluator, system, dispatch = solved.evaluator, solved.evaluator.system, solved.dispatch
    bus, eta, periods = (
        evaluator.agents["bus"],
        evaluator.agents["mvar_per_mw"],
        len(dispatch.gen_mw),
    )
    on_dispatch, direct = blank_dispatch(system, periods), np.zeros(solved.load_mw.shape)
    on_cost = system.step_hours * weights.get("cost", np.zeros(periods))[:, None]
    on_carbon = system.step_hours * weights.get("emissions_kg", np.zeros(periods))[:, None]
    on_carbon = on_carbon + on_cost * solved.problem.carbon_price_per_kg[:, None]
    on_carbon, on_power = on_carbon + np.zeros_like(dispatch.vm_pu), np.zeros_like(dispatch.vm_pu)
    if "footprint_kg" in weights or "intensity_kg_per_mwh" in weights:
        on_source = _through_carbon_flow(solved, weights, on_dispatch, direct)
        on_carbon += on_source
        on_power -= on_source * solved.accounts.intensity_kg_per_mwh
    _through_sources(system, solved.problem, dispatch, on_cost, on_carbon, on_power, on_dispatch)
    on_dispatch.gen_mw[...] += weights.get("gen_mw", 0.0)
    if (on_price := weights.get("price_per_mwh")) is not None:
        on_dispatch.price[...] = np.stack([on_price, on_price * solved.mvar_per_mw], axis=-1)
        # A user who imports also moves the power factor at which its bus's price is quoted.
        per_mw = on_price * dispatch.price[..., 1] / solved.consumed_mw
        direct += (solved.export_mw == 0) * per_mw[:, bus] * (eta - solved.mvar_per_mw[:, bus])
    nodal = solved.nodal_gradient(on_dispatch)[:, bus]
    return direct + nodal[..., 0] + eta * nodal[..., 1]


def _through_sources(
    system: System,
    problem: Problem,
    dispatch: Dispatch,
    on_cost: Floats,
    on_carbon: Floats,
    on_power: Floats,
    out: Dispatch,
) -> None:
    """Add to `out` the effect of weights on the cost in $/h, and on each bus's kg/h and MW."""
    gen_mw, kinks = dispatch.gen_mw, system.kink_table
    cost_slope = 2 * problem.fuel_cost[..., 0] * gen_mw + problem.fuel_cost[..., 1]
    carbon_slope = problem.emission_kg_per_mwh
    if len(kinks):  # a unit that sits at a kink does not move, so either slope will do there
        above = gen_mw[:, kinks["generator"]] > kinks["at_mw"]
        cells = (gen_mw.shape[1] * np.arange(len(gen_mw))[:, None] + kinks["generator"]).ravel()
        cost_steps, carbon_steps = (
            np.bincount(cells, (above * kinks[name]).ravel(), gen_mw.size).reshape(gen_mw.shape)
            for name in ("cost_per_mwh", "emission_kg_per_mwh")
        )
        cost_slope, carbon_slope = cost_slope + cost_steps, carbon_slope + carbon_steps
    as_source = on_carbon[:, system.gen_bus] * carbon_slope + on_power[:, system.gen_bus]
    out.gen_mw[...] += on_cost * cost_slope + (gen_mw > 0) * as_source
    out.draw_mw[...] += on_cost * problem.draw_price
    if np.isfinite(system.emergency_price_per_mwh):
        penalty = on_cost * system.emergency_price_per_mwh
        supplied = penalty + on_carbon * system.emergency_kg_per_mwh + on_power
        out.emergency_mw[...] = (dispatch.emergency_mw > 0) * supplied
        out.spill_mw[...] = (dispatch.spill_mw > 0) * penalty
        out.emergency_mvar[...] = np.sign(dispatch.emergency_mvar) * penalty


def _through_carbon_flow(
    solved: "Solved", weights: Mapping[str, Floats], on_dispatch: Dispatch, direct: Floats
) -> Floats:
    """Pass weights on footprints and intensities back to the flows, the storage and the loads.

    Returns the weight on each kg/h that enters at each bus, shape (T, buses).
    """
    evaluator, accounts, dispatch = solved.evaluator, solved.accounts, solved.dispatch
    system, network = evaluator.system, evaluator.system.network
    storage, corridors = evaluator.storage_users, evaluator.corridors.T
    intensity, count = accounts.intensity_kg_per_mwh, len(storage)
    at_users, tanks = intensity[:, evaluator.agents["bus"]], accounts.tanks[:, :count]

    on_footprint = system.step_hours * weights.get("footprint_kg", np.zeros_like(direct))
    on_bus = evaluator.at_buses(on_footprint * (solved.load_mw + solved.export_mw))
    on = CarbonWeights(
        on_bus + weights.get("intensity_kg_per_mwh", 0.0), TankWeight.zeros(*accounts.tanks.shape)
    )
    direct += on_footprint * at_users
    of_users, of_operator = on.tank[:, :count], on.tank[:, count:]
    if len(on.tank[0]):
        of_users["retention"] = corridors["retention"]
        of_operator["retention"] = solved.problem.state_retention
        of_users["intensity"] = -on_footprint[:, storage] * tanks["export_mw"]
        credit = at_users[:, storage] - tanks["intensity_kg_per_mwh"]
        of_users["export_mw"] = on_footprint[:, storage] * credit

    distance = np.zeros(network.n_buses, np.int64)
    ledger = evaluator.shared.accountant(*accounts.tanks.shape).ledger
    branch_on, source_mw = solved.problem.branch_on, np.zeros(network.n_buses)
    traced = dispatch._replace(p_from_mw=dispatch.p_from_mw.copy(), p_to_mw=dispatch.p_to_mw.copy())
    _trace_backward(ledger, distance, source_mw, branch_on, traced, accounts, on)

    rise = intensity[:, network.to_bus] - intensity[:, network.from_bus]
    on_to, on_from = on.bus[:, network.to_bus], on.bus[:, network.from_bus]
    on_dispatch.p_to_mw[...] = np.where(traced.p_to_mw < 0, on_to * rise, 0)
    on_dispatch.p_from_mw[...] = np.where(traced.p_from_mw < 0, on_from * -rise, 0)
    if len(on.tank[0]):
        own_mw = solved.load_mw[:, storage]
        gain = corridors["gain"] * (
            1 + corridors["discharge_loss"] * (own_mw < corridors["idle_mw"])
        )
        direct[:, storage] += of_users["added_mwh"] * gain - of_users["export_mw"] * (own_mw < 0)
        on_export = of_operator["export_mw"] * (accounts.tanks["export_mw"][:, count:] > 0)
        on_added = of_operator["added_mwh"].repeat(2, axis=1)  # for charging and for discharging
        on_dispatch.draw_mw[...] = on_added * solved.problem.draw_gain - on_export.repeat(2, axis=1)
    return on.bus


@entry
def _trace_backward(
    ledger: Ledger,
    distance: Ints,
    source_mw: Floats,
    branch_on: Floats,
    dispatch: Dispatch,
    accounts: Accounts,
    on: CarbonWeights,
) -> None:
    """Run the adjoint of the carbon in `settle_accounts`, from the last period to the first."""
    tanks: Tanks = accounts.tanks
    for t in range(len(on.bus) - 1, -1, -1):
        has_later = t + 1 < len(on.bus)
        for i in range(len(source_mw)):
            source_mw[i] = dispatch.emergency_mw[t, i]
        for g in range(len(ledger.gen_bus)):
            source_mw[ledger.gen_bus[g]] += max(dispatch.gen_mw[t, g], 0.0)
        for k in range(tanks.shape[1]):
            source_mw[tanks[t, k].bus] += tanks[t, k].export_mw
            if has_later:
                on.bus[t, tanks[t, k].bus] += on.tank[t + 1, k].start_kg * tanks[t, k].added_mwh
        p_from, p_to = dispatch.p_from_mw[t], dispatch.p_to_mw[t]
        trace_adjoint(ledger.tracer, distance, source_mw, p_from, p_to, branch_on[t], on.bus[t])
        for k in range(tanks.shape[1]):
            tank = tanks[t, k]
            on_end_kg = on.tank[t + 1, k].start_kg if has_later else 0.0
            on_end_mwh = on.tank[t + 1, k].start_mwh if has_later else 0.0
            bus_intensity = accounts.intensity_kg_per_mwh[t, tank.bus]
            charged = bus_intensity if ledger.terms.holds_carbon else 0.0
            weight = on.tank[t, k]
            weight.export_mw += on.bus[t, tank.bus] * (tank.intensity_kg_per_mwh - bus_intensity)
            weight.intensity += on.bus[t, tank.bus] * tank.export_mw
            was_overdrawn = t > 0 and tanks[t - 1, k].end_mwh < -EMPTY_MWH
            _tank_backward(tank, was_overdrawn, charged, on_end_kg, on_end_mwh, weight)


@inline
def _tank_backward(
    tank: Tank, was_overdrawn: bool, charged: float, on_kg: float, on_mwh: float, weight: TankWeight
) -> None:
    """Differentiate one period of a tank, given the weights on its final kg and MWh.

    With h the energy held, a the energy added and τ = retention × start_kg / h, the tank ends with
    h + a MWh, and with τ (h + min(a, 0)) + max(a, 0) × `charged` kg. A tank that infeasible loads
    overdraw holds no carbon, and gains none until charging has made up the deficit.
    """
    intensity, held = tank.intensity_kg_per_mwh, tank.held_mwh
    discharges = tank.end_mwh < held - EMPTY_MWH
    on_kg *= tank.end_mwh >= -EMPTY_MWH
    weight.intensity += on_kg * min(tank.end_mwh, held)
    weight.added_mwh = on_mwh + on_kg * (intensity if discharges else charged)
    diluted = weight.intensity * intensity / held if held > EMPTY_MWH else 0.0
    kg_per_mwh = charged if was_overdrawn else intensity
    weight.start_mwh = weight.retention * (on_mwh + on_kg * kg_per_mwh - diluted)
    weight.start_kg = weight.intensity * tank.per_mwh
