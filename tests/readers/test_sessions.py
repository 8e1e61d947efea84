"""Files of charging sessions, and the keys of a charger."""

import numpy as np
import pytest

from cdr_env import InputError, load_scenario
from cdr_env.devices.charger import Charger

KEYS = {"charger": "id", "arrival": "in", "departure": "out", "energy_kwh": "kWh"}
KEYS |= {"timezone": "Europe/Oslo"}
HEADER, ROW = "id,in,out,kWh\n", "a,2016-03-14 18:00,2016-03-15 07:30,12.5\n"
HOME = Charger(power_mw=1).source.model_dump()


def load(entry, source="cars33"):
    entry = {"kind": "charger", "buses": [6], "power_mw": 0.01} | entry
    return load_scenario(source, {"users": [entry]})


@pytest.fixture
def read(tmp_path):
    """Return the sessions of a text, as (arrival, departure, kWh) with times in UTC."""

    def sessions(text, **keys):
        (path := tmp_path / "site.csv").write_text(text)
        found = load({"sessions": KEYS | keys | {"file": path}}).users[0].fleet.sessions
        times = np.array([found.arrival_s, found.departure_s], int).astype("datetime64[s]")
        times = [[str(time)[5:16] for time in row] for row in times]
        return list(zip(*times, np.round(1000 * found.energy_mwh, 6), strict=True))

    return sessions


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (HEADER + ROW, {}),
        ("Export\n\nid;in;out;kWh\na;14.03.2016 18:00;15.03.2016 07:30;12,5\nTotal;;;12,5\n", {}),
        ("id\tin\tout\tkWh\n7\t3/14/2016 6:00 PM\t3/15/2016 7:30 AM\t12.5 kWh\n", {}),
        (HEADER + "a,2016-03-14T17:00Z,2016-03-15T07:30+01:00,12.5\n", {"timezone": None}),
        (HEADER + "b,2016-03-14 12:00,2016-03-14 13:00,1\n" + ROW, {"where": {"id": "a"}}),
        (
            "id,day,in,last,out,kWh\na,2016-03-14,18:00,2016-03-15,07:30,12.5\n",
            {"arrival": ["day", "in"], "departure": ["last", "out"]},
        ),
    ],
)
def test_forms_of_one_session(read, text, keys):
    assert read(text, **keys) == [("03-14T17:00", "03-15T06:30", 12.5)]


def test_clock_changes(read, caplog):
    rows = "a,2016-03-26 22:00,2016-03-27 06:00,9\na,2016-10-30 02:40,2016-10-30 02:10,3\n"
    spring, autumn = ("03-26T21:00", "03-27T04:00", 9), ("10-30T00:40", "10-30T01:10", 3)
    assert read(HEADER + rows) == [spring, autumn]
    assert "row 3: the clocks repeat this hour" in caplog.text


def test_names_that_differ_only_in_spelling_are_noted(read, caplog):
    assert len(read(HEADER + ROW + ROW.replace("a", "A."))) == 2
    assert "the chargers 'a' and 'A.' are two agents" in caplog.text


def test_a_departure_can_settle_the_order_of_day_and_month(read):
    assert read(HEADER + "a,12/03/2016 18:00,13/03/2016 07:30,5\n")[0][0] == "03-12T17:00"


def test_what_is_dropped_cut_or_capped_is_counted_in_one_note(read, caplog):
    rows = [
        "a,2016-03-15 06:00,2016-03-15 09:00,30",  # overlaps, and then has time for 10 kWh
        "a,2016-03-14 19:00,2016-03-14 20:00,1",
        "a,2016-03-16 10:00,,4",
        "a,2016-03-16 11:00,2016-03-16 15:00,",
        "a,2016-03-17 11:00,2016-03-17 15:10,2",  # an episode ends at noon
        "a,2016-03-17 15:20,2016-03-17 15:50,2",
        "a,2015-03-17 11:00,2015-03-17 15:00,2",
    ]
    kept = read(HEADER + ROW + "\n".join(rows))
    assert kept[1:] == [("03-15T07:00", "03-15T08:00", 10), ("03-17T10:00", "03-17T14:10", 2)]
    note, forecast = caplog.messages
    assert "no session is in the train split" in forecast
    assert sorted(note.partition("of 8 sessions, ")[2].split("; ")) == [
        "1 capped at the energy that power_mw can deliver",
        "1 cut by the start or the end of an episode",
        "1 cut for overlapping an earlier stay",
        "1 dropped for lack of a departure",
        "1 dropped for lack of an energy",
        "1 dropped for overlapping an earlier stay",
        "1 dropped for overlapping the step in which the last one left",
        "1 outside the scenario's dates",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER.replace("out", "left") + ROW, "no column 'out'"),
        (HEADER + ROW + "a,2016-03-16 18:00,2016-03-16 07:30,1", "row 3: the departure, .* before"),
        (HEADER + ROW + "a,2016-03-16 18:00,2016-03-16 7 o'clock,1", "row 3: the departure .* not"),
        (HEADER + ROW + "a,2016-03-16 18:00,2016-03-17 07:30,-1", "row 3: the energy is negative"),
        (HEADER + ROW + "a,2016-03-27 02:30,2016-03-27 07:30,1", "row 3: .* the clocks skip it"),
        (HEADER + ROW.replace("2016", "2019"), "no complete session from 2016-01-01"),
        (HEADER + "a,2016-03-14,2016-03-15,1", "no times of day"),
        (HEADER + "a,01/02/2016 18:00,01/02/2016 19:00,1", "is ambiguous"),
    ],
)
def test_a_bad_file_is_refused_with_its_row(read, text, message):
    with pytest.raises(InputError, match=rf"users\[0\].sessions: .*site.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"sessions": "work"}, "sessions: expected home"),
        ({"share": 0.5}, "leave out share"),
        ({"count": 0}, "count: expected greater"),
        ({"count": 20_001}, "20,001 agents is over the limit"),
        ({"count": 2, "sessions": KEYS | {"file": "x.csv"}}, "leave out count"),
        ({"sessions": KEYS}, "sessions: missing key 'file'"),
        ({"sessions": HOME | {"per_day": 3}}, "per_day: with these stays"),
        ({"sessions": HOME | {"stay_range_hours": [2, 120]}}, r"groups\[1\].stay_hours lies"),
    ],
)
def test_a_bad_key_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        load(entry)


def test_a_file_is_found_beside_its_scenario(tmp_path):
    (tmp_path / "site.csv").write_text(HEADER + ROW + ROW.replace("a", "b"))
    sessions = KEYS | {"file": "site.csv"}
    text = f"extends: cars33\nusers: {{0: {{count: null, sessions: {sessions}}}}}"
    (tmp_path / "mine.yaml").write_text(text)
    assert [user.name for user in load_scenario(tmp_path / "mine.yaml").users] == [
        "load_3",
        "load_4",
    ]
