"""Episodes, deadlines and vehicles when the clocks change."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from cdr_env import InputError, load_scenario

FLEET = {"kind": "battery", "power_mw": 90, "energy_mwh": 40, "efficiency": 1, "load_mw": 0}
FLEET |= {"buses": [3], "arrives_with": 0.4, "leaves_with": 0.9}
CHANGES = [
    ("Europe/Berlin", "2023-03-25"),
    ("Europe/Berlin", "2023-10-28"),
    ("America/New_York", "2023-11-04"),
    ("Australia/Lord_Howe", "2023-04-01"),
]


def load(time, *users, **keys):
    return load_scenario(
        {
            "network": {"source": "pandapower:case9"},
            "fuels": {"gas": {"emission_kg_per_mwh": 400}},
            "network_generators": [{"fuel": "gas"}],
            "users": list(users) or [{"kind": "deferrable", "buses": [3], "load_mw": 1}],
            "time": time,
            **keys,
        }
    )


@settings(max_examples=60)
@given(
    change=st.sampled_from(CHANGES),
    step=st.sampled_from([0.25, 0.5, 0.75, 1, 2, 3, 4]),
    night=st.sampled_from([1, 1.5, 1.75, 2, 2.25, 2.5, 3, 3.5]),
    other=st.sampled_from([7, 22]),
)
@example(change=CHANGES[1], step=0.25, night=2.5, other=22)
@example(change=CHANGES[2], step=0.25, night=1.5, other=7)
def test_stays_agree_with_a_clock_that_is_watched_minute_by_minute(change, step, night, other):
    (zone, day), stay = change, [night, other] if other == 7 else [other, night]
    assume(24 - (stay[1] - stay[0]) % 24 >= step)
    time = {"step_hours": step, "episode_steps": round(48 / step), "horizon_steps": 2}
    time |= {"timezone": zone, "first_day": day, "start_hour": 12}
    charger = {"kind": "deferrable", "buses": [4], "load_mw": 1, "plugged_in": stay}
    fleet, charger = (u.dynamics for u in load(time, FLEET | {"plugged_in": stay}, charger).users)

    minutes = pd.date_range(f"{day} 12:00", periods=48 * 60, freq="min", tz=zone).tz_localize(None)
    latest = pd.Series(minutes).cummax().dt
    hour = (latest.hour + latest.minute / 60).to_numpy()
    share = ((hour - stay[0]) % 24 < (stay[1] - stay[0]) % 24).reshape(-1, round(60 * step)).mean(1)
    assert fleet.p_max_mw[0] / 90 == pytest.approx(share)
    assert charger.nominal_mw[0] == pytest.approx(share)
    assert np.isfinite(charger.state_min).sum() in (2, 3)  # two departures, and the episode's end
    assert fleet.drift.sum() + fleet.initial_state[0] == pytest.approx(2 * 16)
    assert fleet.state_min.sum() == pytest.approx(2 * 36)


@pytest.mark.parametrize("step", [1, 1.5, 2, 3, 4, 8, 24])
@pytest.mark.parametrize(("first", "last"), [("03-24", "11-02"), ("10-27", "12-31")])
def test_each_day_begins_at_start_hour_with_its_own_data(tmp_path, step, first, last):
    halves = pd.date_range("2023-03-01", "2024-01-03", freq="30min", tz="UTC")
    since = (halves - halves[0]) / pd.Timedelta(hours=1) + 0.25
    pd.DataFrame({"time": halves, "hours": since}).to_parquet(tmp_path / "a.parquet")
    time = {"step_hours": step, "episode_steps": round(24 / step), "timezone": "Europe/Berlin"}
    time |= {"first_day": f"2023-{first}", "last_day": f"2023-{last}"}
    scenario = load(time, profiles={"t": {"file": str(tmp_path / "a.parquet"), "column": "hours"}})
    days = pd.date_range(time["first_day"], time["last_day"], tz="Europe/Berlin")
    assert [scenario.start_of(k).timestamp() for k in range(len(days))] == [
        day.timestamp() for day in days
    ]
    assert scenario.episode_labels == tuple(days.strftime("%Y-%m-%d"))
    assert not scenario.profiles.hour_of_day[scenario.episode_starts].any()
    hours = scenario.profiles.actual[scenario.episode_starts, 1] - step / 2
    assert hours == pytest.approx(((days - halves[0]) / pd.Timedelta(hours=1)).to_numpy())


@pytest.mark.parametrize("count", [47, 48])
def test_a_list_may_count_the_steps_by_the_dates_or_by_the_episodes(count):
    time = {"step_hours": 2, "episode_steps": 12, "timezone": "Europe/Berlin"}
    time |= {"first_day": "2023-03-25", "last_day": "2023-03-28"}
    scenario = load(time, profiles={"x": list(range(count))})
    assert (
        scenario.profiles.actual[scenario.episode_starts, 1].tolist()
        == [0, 12, 24, 36][: count // 12]
    )


@pytest.mark.parametrize(
    ("leaves_with", "cause"),
    [
        (0.59, "0.6 MWh short on the night of 25 to 26 March 2023, when the clocks go forward"),
        (0.7, "5 MWh short$"),
    ],
)
def test_a_night_that_the_clock_change_makes_too_short_is_named(leaves_with, cause):
    time = {"timezone": "Europe/Berlin", "first_day": "2023-03-20", "last_day": "2023-03-30"}
    fleet = FLEET | {"power_mw": 1, "plugged_in": [22, 6], "leaves_with": leaves_with}
    with pytest.raises(InputError, match=cause):
        load(time | {"start_hour": 12}, fleet)


@pytest.mark.parametrize(("export", "load_mw"), [(False, 0), (False, 1), (True, 0)])
def test_only_a_fleet_that_cannot_discharge_is_marked_so(export, load_mw):
    fleet = FLEET | {"plugged_in": [18, 7], "export": export, "load_mw": load_mw}
    scenario = load({}, fleet)
    assert scenario.has_stores
    assert scenario.users[0].dynamics.charge_only == (not export and not load_mw)
