"""Stores, pools and their carbon, under any actions. HiGHS and conservation laws are the checks."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import cdr_env
from cdr_baselines.play.metrics import stacked
from cdr_env import InputError
from cdr_env.compiled import entry
from cdr_env.devices.dynamics import Dynamics
from cdr_env.devices.kind import DEVICE_KINDS, DeviceKind, register_device_kind
from cdr_env.devices.tank import Tank, close_tank, open_tank, plan_tank
from cdr_env.devices.viability import CorridorRow

BATTERY = {"kind": "battery", "buses": [4], "load_mw": 100, "power_mw": 300, "energy_mwh": 1200}
FLEET = BATTERY | {"buses": [24], "load_mw": 0, "power_mw": 100, "energy_mwh": 600}
FLEET |= {"plugged_in": [18, 7], "arrives_with": 0.4, "leaves_with": 0.9}
POOL = {"kind": "deferrable", "pooled": True, "buses": [3, 8, 29], "share": 0.4}
MIXED = [
    BATTERY | {"efficiency": 0.9, "leak_per_hour": 0.01, "wear_per_mwh": 3},
    BATTERY | {"buses": [16], "export": False, "initial_share": 0.8},
    BATTERY | {"buses": [2], "load_mw": 0, "price_per_mwh": 50, "export_price_per_mwh": 30},
    FLEET,
    POOL | {"deadline_hour": 24, "energy_range": [0.9, 1], "unmet_price_per_mwh": 70},
]
seeds, modes = st.integers(0, 10**6), st.sampled_from(["setpoint", "schedule"])


def make(users, overrides=None, **options):
    return cdr_env.parallel_env(
        "paper39", overrides={"users": users, **(overrides or {})}, **options
    )


@functools.cache
def mixed(action="setpoint", convention="tank", reward="user"):
    time = {"episode_steps": 48, "horizon_steps": 8, "last_day": "2016-01-20"}
    overrides = {"users": MIXED, "time": time, "operator": {"storage_carbon": convention}}
    return cdr_env.parallel_env("year39", overrides=overrides, action=action, reward=reward)


def play(env, seed):
    """Uniform, bang-bang or lazy actions, by the seed. Gives the rewards and infos."""
    generator, steps = np.random.default_rng(seed), []
    env.reset(seed=seed)
    while env.agents:
        drawn = generator.uniform(-1, 1, (len(env.agents), *env.action_space(env.agents[0]).shape))
        drawn = (drawn, np.sign(drawn), np.sign(drawn - 0.7))[seed % 3]
        steps.append(env.step(dict(zip(env.agents, drawn, strict=True)))[1::3])
    return steps


@entry
def _run_tank(corridor, load_mw, intensity, tanks):
    plan_tank(corridor, 10.0, load_mw, True, tanks, 0)
    for t in range(len(load_mw)):
        open_tank(tanks[t, 0], tanks[t - 1, 0].end_kg if t else 5000.0)
        close_tank(tanks[t, 0], intensity[t])


def test_a_tank_mixes_what_it_charges_and_keeps_its_intensity_as_it_discharges():
    corridor, tanks = CorridorRow.zeros(4), Tank.zeros(4, 1)
    corridor[["retention", "gain", "discharge_loss"]] = (0.99, 0.95, 0.95**-2 - 1)
    _run_tank(corridor, np.array([20.0, 20, -30, 0]), np.array([100.0, 400, 900, 900]), tanks)
    assert tanks["held_mwh"][1:, 0] / 0.99 == pytest.approx([28.9, 47.611, 15.5559], abs=5e-5)
    assert tanks["end_kg"][:3, 0] == pytest.approx([6850, 14381.5, 4698.868], abs=5e-4)
    assert tanks["intensity_kg_per_mwh"][2:, 0] == pytest.approx(14381.5 / 47.611)


@settings(max_examples=30)
@given(seeds, modes)
def test_energy_stays_within_its_limits_and_ends_where_it_must(seed, action):
    play(env := mixed(action), seed)
    meter, stored = stacked(env.history).user_load_mw, stacked(env.history).device_state
    assert not stacked(env.history).comfort_violation.any()
    assert (stored[:, :4] >= 0).all()
    assert (stored[:, :4] <= [1200, 1200, 1200, 600]).all()
    assert (stored[-1, :3] >= [600, 960, 600]).all()
    assert (meter[:, 1] >= 0).all()

    power, expected = meter[:, 0] - 100, [600.0]
    for b in power:
        expected.append(0.99 * expected[-1] + (0.9 * b if b > 0 else b / 0.9))
    assert stored[:, 0] == pytest.approx(expected[1:], abs=1e-7)
    assert np.abs(power).max() <= 300
    assert stacked(env.history).device_cost[:, 0] == pytest.approx(3 * np.maximum(-power, 0))

    away = (np.arange(48) % 24 >= 7) & (np.arange(48) % 24 < 18)
    assert not meter[away, 3].any()
    assert not stacked(env.history).stored_kg[away, 3].any()
    assert (stored[[6, 30], 3] >= 540).all()
    assert stored[-1, 3] >= 240 + 300 * 6 / 13 - 1e-9
    b = meter[18, 3]
    assert stored[18, 3] == pytest.approx(240 + (0.95 * b if b > 0 else b / 0.95))

    nominal = 0.4 * np.array([322, 522, 283.5])
    done = meter[:, 4:].reshape(2, -1).sum(axis=1) / (24 * nominal.sum())
    assert ((done > 0.9 - 1e-9) & (done < 1 + 1e-9)).all()
    assert (np.abs(meter[:, 4:] / nominal - 1) <= 0.5 + 1e-12).all()
    unmet = stacked(env.history).device_cost[:, 4:].reshape(2, -1).sum(axis=1)
    assert unmet == pytest.approx(70 * 24 * nominal.sum() * (1 - done), abs=1e-3)


@settings(max_examples=30)
@given(seeds, modes, st.sampled_from(["tank", "at_charge"]))
def test_carbon_is_conserved_and_no_footprint_goes_negative(seed, action, convention):
    play(env := mixed(action, convention), seed)
    network, buses = env.scenario.network, [user.bus for user in env.scenario.users]
    for period in env.history:
        intensity, fixed_mw = period.intensity_kg_per_mwh, period.load_mw.copy()
        np.subtract.at(fixed_mw, buses, period.user_load_mw)
        ends = np.array([period.p_from_mw, period.p_to_mw])
        at_ends = intensity[[network.from_bus, network.to_bus]]
        senders = np.where(ends > 0, at_ends, at_ends[::-1])
        others = (fixed_mw + period.spill_mw) @ intensity + np.sum(ends * senders)
        assert period.footprint_kg.sum() + others == pytest.approx(period.emissions_kg, 1e-6, 1e-3)
    assert (stacked(env.history).footprint_kg.cumsum(axis=0) >= -1e-6).all()
    assert stacked(env.history).stored_kg.any() == (convention == "tank")


def test_stored_carbon_follows_its_equations_and_is_observed():
    env, stored_kg, stored_mwh = mixed(), 0.0, 600.0
    seen = env.reset(seed=3)[0]
    for action in np.sin(np.arange(48.0)):
        tank = stored_kg / stored_mwh if stored_mwh > 1e-9 else 0.0
        at = env.observation_names.index("tank_intensity")
        assert 500 * (seen["load_4"][at] + 1) == pytest.approx(tank, abs=1e-3)
        seen, _, _, _, infos = env.step(env.default_actions() | {"load_4": [action]})
        info, b = infos["load_4"], infos["load_4"]["load_mw"] - 100
        stored_kg = 0.99 * stored_kg + (0.9 * b * info["intensity_kg_per_mwh"] if b > 0 else 0)
        stored_kg, stored_mwh = stored_kg + min(b, 0) / 0.9 * tank, info["stored_mwh"]
        assert (info["stored_kg"], info["charge_mw"]) == pytest.approx((stored_kg, b), abs=1e-6)
        rate = info["intensity_kg_per_mwh"] if info["load_mw"] > 0 else tank
        assert info["footprint_kg"] == pytest.approx(info["load_mw"] * rate)
    assert stacked(env.history).export_mw[:, 0].max() > 150


@settings(max_examples=10)
@given(seeds)
def test_a_batterys_viable_interval_is_exact(seed):
    env, generator = mixed(), np.random.default_rng(seed)
    seen, stored = env.reset(seed=seed)[0], 600.0
    for _ in range(steps := generator.integers(40, 48)):
        seen, *_ = env.step(env.default_actions() | {"load_4": generator.uniform(-1, 1, 1)})
        stored = env.history[-1].device_state[0]
    left = np.arange(48 - steps)  # the variables are the changes in stored energy
    effect, coasting = np.tril(0.99 ** (left[:, None] - left)), stored * 0.99 ** (left + 1)
    least = np.where(left == left[-1], 600, 0)
    limits = np.vstack([effect, -effect]), np.r_[1200 - coasting, coasting - least] + 1e-7
    for name, sign in (("viable_low", 1), ("viable_high", -1)):
        change = linprog(sign * (left == 0), *limits, bounds=(-300 / 0.9, 270)).x[0]
        power = change / 0.9 if change > 0 else change * 0.9
        assert seen["load_4"][env.observation_names.index(name)] == pytest.approx(
            power / 300, abs=1e-6
        )


def test_default_plans_hold_the_charge_and_fill_vehicles_evenly():
    env = mixed()
    env.reset(seed=0)
    while env.agents:
        env.step(env.default_actions())
    meter, stored = stacked(env.history).user_load_mw, stacked(env.history).device_state
    assert meter[:, 0] == pytest.approx(100 + 6 / 0.9)
    assert (meter[:, 1:3] == [100, 0]).all()
    assert stored[:7, 3] == pytest.approx(240 + 300 * np.arange(7, 14) / 13)
    assert meter[meter[:, 3] != 0, 3] == pytest.approx(np.full(26, 300 / 13 / 0.95))
    assert not stacked(env.history).device_cost.any()


@pytest.mark.parametrize("first_day", ["2016-03-26", "2016-10-29"])
@pytest.mark.parametrize("hours", [[18, 7], [17.5, 6.25], [8, 17], [0, 6], [20, 24]])
def test_vehicles_leave_charged_whatever_the_clock(first_day, hours):
    time = {"episode_steps": 48, "timezone": "Europe/Berlin", "first_day": first_day}
    users = [FLEET | {"plugged_in": hours}]
    env = cdr_env.parallel_env("year39", overrides={"users": users, "time": time})
    env.reset(options={"episode": 0})
    while env.agents:
        env.step({"load_24": [-1.0]})
    stored, here = (
        stacked(env.history).device_state[:, 0],
        env.scenario.users[0].dynamics.p_max_mw[0] > 0,
    )
    leaving = stored[:-1][here[:-1] & ~here[1:]]
    assert len(leaving) >= 1
    assert leaving == pytest.approx(540)


def test_a_horizon_ends_no_lower_than_the_default_plan():
    env = mixed("schedule")
    env.reset(seed=0)
    battery = env.outlook().users[2].feasible
    power = battery.project([-900, -900, -900, 0, 0, 0, 0, -900])
    assert np.where(power > 0, 0.95 * power, power / 0.95).sum() == pytest.approx(0, abs=1e-9)
    assert power[0] < -100
    with pytest.raises(InputError, match="not linear"):
        battery.constraints()


@given(seeds, st.sampled_from(range(5)))
def test_an_owners_projections_are_the_nearest_feasible_points(seed, which):
    env, generator = mixed("schedule"), np.random.default_rng(seed)
    env.reset(seed=0)
    for _ in range(seed % 3 * 9):
        env.step(env.default_actions())
    owner = env.outlook().owners[which]
    (a, b), wish = owner.constraints(), generator.normal(0, 300, owner.parts.shape)
    nearest = owner.nearest(wish).ravel()
    away = (nearest - wish.ravel()) / 300
    assert (a @ nearest <= b + 1e-7).all()
    assert away @ nearest <= linprog(away, a, b + 1e-9, bounds=(None, None)).fun + 1e-5
    for load_mw in (owner.loads(owner.nearest(wish)), owner.project(wish @ owner.feeds)):
        assert (a @ owner.split(load_mw).ravel() <= b + 1e-7).all()
        plans = dict(zip(env.agents[owner.users[0] :], load_mw.T, strict=False))
        assert owner.project(load_mw) == pytest.approx(load_mw, abs=1e-7)
    infos = env.step(env.default_actions() | {n: env.action_for(n, p) for n, p in plans.items()})[
        -1
    ]
    assert not any(info["correction_mw"] for info in infos.values())


def test_a_pool_moves_work_between_buses_and_shares_a_correction_by_room():
    pool = POOL | {"share": None, "load_mw": 200}
    env = make([pool], signals=["price"])
    env.reset(seed=0)
    for _ in range(11):
        seen, rewards, _, _, infos = env.step({"load_3": [1], "load_8": [-1], "load_29": [0]})
        assert env.history[-1].user_load_mw.tolist() == [300, 100, 200]
    mean = np.mean([info["user_cost"] for info in infos.values()])
    assert list(rewards.values()) == pytest.approx([-mean / env.reward_scale] * 3)
    for name in ("intensity[0]", "price[0]"):
        own, pooled = (env.observation_names.index(n) for n in (name, f"pool_{name}"))
        mean = np.mean([each[own] for each in seen.values()])
        assert seen["load_8"][pooled] == pytest.approx(mean, abs=1e-6)
    env.step({"load_3": [1], "load_8": [1], "load_29": [0]})  # 200 too much, and 500 of room
    assert env.history[-1].user_load_mw == pytest.approx([220, 220, 160])


@pytest.mark.parametrize("reward", ["user", "system", "marginal", "price", "average"])
def test_every_reward_charges_device_costs_and_pays_for_exports(reward):
    steps = play(env := mixed(reward=reward), seed=2)
    buses = [user.bus for user in env.scenario.users]
    for (rewards, _), period in zip(steps, env.history, strict=True):
        meter, average = period.user_load_mw, period.emissions_kg / period.gen_mw.sum()
        bill = np.eye(7)[2] * meter * np.where(meter > 0, 50, 30)
        assert period.bill == pytest.approx(bill)
        if period.emergency_mw.any():
            continue
        charged = (
            period.device_cost
            + {
                "user": period.footprint_kg + bill,
                "system": period.cost + period.device_cost.sum() - period.device_cost,
                "marginal": meter * period.marginal_kg_per_mwh[buses] + bill,
                "price": meter * period.price_per_mwh[buses],
                "average": meter * average + bill,
            }[reward]
        )
        charged[4:] = charged[4:].mean()
        paid = -env.reward_scale * np.array(list(rewards.values()))
        same_power_factor = [2, 4, 5, 6] if reward in ("marginal", "price") else slice(None)
        assert paid[same_power_factor] == pytest.approx(charged[same_power_factor], abs=1e-6)
    assert stacked(env.history).device_cost[:, [0, 4]].any(axis=0).all()


class Flywheel(DeviceKind):
    state_min: float = 0.0

    def dynamics(self, context):
        size = context.base_mw
        return Dynamics(
            p_min_mw=-size, p_max_mw=size, nominal_mw=0.0, gain=context.step_hours, round_trip=0.8,
            target=size, initial_state=size, state_min=self.state_min, state_max=4 * size,
        )  # fmt: skip


def test_a_users_own_kind_can_export_and_keeps_its_name(monkeypatch):
    monkeypatch.setattr(DEVICE_KINDS, "registered", {})
    with pytest.warns(UserWarning, match="hides the shipped device kind"):
        register_device_kind("battery", Flywheel)
    env = make([{"kind": "battery", "buses": [4], "load_mw": 100}])
    env.reset(seed=0)
    charged, exported = (env.step({"load_4": [action]})[-1]["load_4"] for action in (0.5, -0.4))
    assert (exported["export_mw"], exported["stored_mwh"]) == pytest.approx((40, 100))
    assert exported["footprint_kg"] == pytest.approx(-0.4 * charged["footprint_kg"])
    with pytest.raises(InputError, match="state_min must be 0 or more"):
        make([{"kind": "battery", "buses": [4], "load_mw": 100, "state_min": -1}])


@pytest.mark.parametrize(
    ("user", "message"),
    [
        (BATTERY | {"efficiency": 0}, r"users\[0\].efficiency: expected greater than 0"),
        (BATTERY | {"efficiency": 95}, "efficiency: expected less than or equal to 1"),
        (BATTERY | {"pooled": True}, "'pooled' for the kind battery; the kind deferrable has it"),
        (BATTERY | {"initial_share": 1.2}, "initial_share"),
        (BATTERY | {"wear_per_mwh": -1}, "wear_per_mwh"),
        (
            BATTERY | {"leak_per_hour": 0.9, "power_mw": 10},
            "cannot hold initial_share against leak",
        ),
        (BATTERY | {"export_price_per_mwh": "feed"}, "export_price_per_mwh: unknown profile"),
        (BATTERY | {"leaves_with": 0.9}, "all of plugged_in, arrives_with and leaves_with"),
        (FLEET | {"power_mw": 20}, "power_mw cannot reach leaves_with within plugged_in"),
        (FLEET | {"initial_share": 0.3}, "leave out initial_share"),
        (FLEET | {"plugged_in": [7, 7]}, "two different hours"),
        (FLEET | {"plugged_in": [8, 7]}, "away for at least one whole step"),
        (POOL | {"power_range": [0.2, 0.8]}, "power_range .* and energy_range .* do not overlap"),
        (POOL | {"share": None, "load_mw": 0}, "load_mw: expected greater than 0"),
    ],
)
def test_impossible_keys_are_refused_by_name(user, message):
    with pytest.raises(InputError, match=message):
        make([user])
