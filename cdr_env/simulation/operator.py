"""The operator's side of a step: pose C-PD, then publish its signals and charge the users."""

from cdr_env.arrays import Floats, Table
from cdr_env.compiled import clip, inline, kernel
from cdr_env.dispatch.accounts import Accounts
from cdr_env.dispatch.problem import Dispatch, Problem
from cdr_env.simulation.model import World
from cdr_env.simulation.options import REWARDS, SIGNALS
from cdr_env.simulation.state import Users

INTENSITY, MARGINAL, PRICE, AVERAGE = range(len(SIGNALS))
TANK = len(SIGNALS)
"""After the signals, a store's row holds its tank's intensity."""
USER_REWARD, SYSTEM_REWARD, MARGINAL_REWARD, PRICE_REWARD, AVERAGE_REWARD = range(len(REWARDS))


@kernel
def pose(
    world: World, clock: Table, forecast: Floats, executed_mw: Floats, problem: Problem
) -> None:
    """C-PD on the forecasts, with the fixed loads alone."""
    now = world.episode_start[clock.episode] + clock.step
    for t in range(clock.periods):
        for i in range(problem.load_mw.shape[1]):
            problem.load_mw[t, i] = problem.load_mvar[t, i] = 0.0
        for load in world.load:
            problem.load_mw[t, load.bus] += load.p_mw * forecast[t, load.profile]
            problem.load_mvar[t, load.bus] += load.q_mvar * forecast[t, load.profile]
        for g in range(len(world.generator)):
            unit = world.generator[g]
            on = forecast[t, unit.commitment_profile]
            available = on * forecast[t, unit.availability_profile]
            rest = available if unit.must_run else on
            problem.p_max_mw[t, g] = unit.p_max_mw * available
            problem.p_min_mw[t, g] = min(unit.p_min_mw * rest, problem.p_max_mw[t, g])
            problem.q_min_mvar[t, g] = unit.q_min_mvar * rest
            problem.q_max_mvar[t, g] = unit.q_max_mvar * rest
            # A start or a stop also passes through the minimum output.
            started = on - world.actual[max(now + t - 1, 0), unit.commitment_profile]
            problem.ramp_up_mw[t, g] = unit.ramp_up_mw + unit.p_min_mw * max(started, 0.0)
            problem.ramp_down_mw[t, g] = unit.ramp_down_mw + unit.p_min_mw * max(-started, 0.0)
            problem.no_load_kg_per_hour[t, g] = on * unit.no_load_kg_per_hour
            factor = unit.emission_kg_per_mwh * forecast[t, unit.emission_profile]
            problem.emission_kg_per_mwh[t, g] = factor
            problem.fuel_cost[t, g, 0], problem.fuel_cost[t, g, 2] = unit.c2, on * unit.c0
            problem.fuel_cost[t, g, 1] = unit.c1 * forecast[t, unit.cost_profile]
    _limit_ramps(problem, clock, executed_mw)


@kernel
def _limit_ramps(problem: Problem, clock: Table, executed_mw: Floats) -> None:
    """Ramp from the last dispatch. A ramp limit gives way, just enough, to availability."""
    p_min, p_max, up, down = (
        problem.p_min_mw,
        problem.p_max_mw,
        problem.ramp_up_mw,
        problem.ramp_down_mw,
    )
    for g in range(len(executed_mw)):
        if clock.step > 0:
            low = clip(executed_mw[g] - down[0, g], p_min[0, g], p_max[0, g])
            p_max[0, g] = clip(executed_mw[g] + up[0, g], p_min[0, g], p_max[0, g])
            p_min[0, g] = low
        low, high = p_min[0, g], p_max[0, g]
        for t in range(1, clock.periods):
            down[t, g], up[t, g] = (
                max(down[t, g], low - p_max[t, g]),
                max(up[t, g], p_min[t, g] - high),
            )
            low, high = max(low - down[t, g], p_min[t, g]), min(high + up[t, g], p_max[t, g])


@kernel
def add_plans(world: World, clock: Table, plan_mw: Floats, problem: Problem) -> None:
    for u in range(len(world.user)):
        user = world.user[u]
        for t in range(clock.periods):
            problem.load_mw[t, user.bus] += plan_mw[u, t]
            problem.load_mvar[t, user.bus] += plan_mw[u, t] * user.mvar_per_mw


@kernel
def publish(
    world: World, clock: Table, dispatch: Dispatch, accounts: Accounts, users: Users
) -> None:
    """Each user's signals over the horizon just solved, at its own power factor."""
    for u in range(len(world.user)):
        bus, eta, signal = world.user[u].bus, world.user[u].mvar_per_mw, users.signal[u]
        for t in range(clock.periods):
            signal[INTENSITY, t] = accounts.intensity_kg_per_mwh[t, bus]
            signal[MARGINAL, t] = dispatch.marginal[t, bus, 0] + eta * dispatch.marginal[t, bus, 1]
            signal[PRICE, t] = dispatch.price[t, bus, 0] + eta * dispatch.price[t, bus, 1]
            signal[AVERAGE, t] = accounts.average_kg_per_mwh[t]
    for k in range(len(world.stores)):
        for t in range(clock.periods):
            users.signal[world.stores[k], TANK, t] = accounts.tanks[t, k].intensity_kg_per_mwh


@kernel
def shift_signals(periods: int, users: Users) -> None:
    """Drop the period just executed. The one that enters the horizon repeats the one before it."""
    for u in range(len(users.signal)):
        for s in range(TANK + 1):
            users.executed_signal[u, s] = users.signal[u, s, 0]
            for t in range(periods - 1):
                users.signal[u, s, t] = users.signal[u, s, t + 1]


@kernel
def charge(world: World, forecast: Floats, accounts: Accounts, users: Users) -> None:
    """The first period's figures and rewards."""
    rules, users_own = world.rules, 0.0
    for u in range(len(world.user)):
        users_own += _own_cost(world.user[u], users.info[u])
    for u in range(len(world.user)):
        user, info, signal = world.user[u], users.info[u], users.signal[u]
        info.load_mw, info.intensity_kg_per_mwh = users.plan_mw[u, 0], signal[INTENSITY, 0]
        info.tariff_per_mwh = user.price_per_mwh * forecast[0, user.price_profile]
        energy_mwh, export_mwh = info.load_mw * rules.step_hours, info.export_mw * rules.step_hours
        import_mwh = energy_mwh + export_mwh
        credit_kg = export_mwh * info.export_kg_per_mwh
        info.footprint_kg = import_mwh * info.intensity_kg_per_mwh - credit_kg
        info.export_price_per_mwh = (
            user.export_price_per_mwh * forecast[0, user.export_price_profile]
        )
        info.bill = import_mwh * info.tariff_per_mwh - export_mwh * info.export_price_per_mwh
        own = _own_cost(user, info)
        info.user_cost = user.carbon_weight * info.footprint_kg + info.bill + own
        info.cost, info.emissions_kg = accounts.cost[0], accounts.emissions_kg[0]
        info.emergency_mwh, info.spill_mwh = accounts.emergency_mwh[0], accounts.spill_mwh[0]
        info.emergency_mvarh = accounts.emergency_mvarh[0]
        if rules.reward == USER_REWARD:
            charged = info.user_cost
        elif rules.reward == SYSTEM_REWARD:
            charged = info.cost + users_own
        elif rules.reward == PRICE_REWARD:
            charged = energy_mwh * signal[PRICE, 0] + own
        else:
            carbon = signal[MARGINAL if rules.reward == MARGINAL_REWARD else AVERAGE, 0]
            charged = user.carbon_weight * energy_mwh * carbon + info.bill + own
        users.reward[u] = -charged / rules.reward_scale
    if rules.reward != SYSTEM_REWARD:
        _share_in_pools(world, users.reward)


@inline
def _own_cost(user: Table, info: Table) -> float:
    return user.discomfort_price * info.comfort_violation + info.device_cost


@inline
def _share_in_pools(world: World, reward: Floats) -> None:
    """Otherwise each site would leave the work to the others."""
    for first in range(len(reward)):
        if world.user[first].first_site == first and world.user[first].sites > 1:
            sites, mean = range(first, first + world.user[first].sites), 0.0
            for u in sites:
                mean += reward[u] / len(sites)
            for u in sites:
                reward[u] = mean
