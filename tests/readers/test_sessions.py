"""Files of charging sessions, and the keys of a charger."""

import gzip
import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdr_env import InputError, load_scenario
from cdr_env.devices.charger import Charger
from cdr_env.scenario import sessions as scenario_sessions

KEYS = {"charger": "id", "arrival": "in", "departure": "out", "energy_kwh": "kWh"}
KEYS |= {"timezone": "Europe/Oslo"}
HEADER, ROW = "id,in,out,kWh\n", "a,2016-03-14 18:00,2016-03-15 07:30,12.5\n"
SESSION = ("03-14T17:00", "03-15T06:30", 12.5)
HOME = Charger(power_mw=1).source.model_dump()


def load(entry, **overrides):
    entry = {"kind": "charger", "buses": [6], "power_mw": 0.01} | entry
    return load_scenario("cars33", {"users": [entry], **overrides})


@pytest.fixture
def read(tmp_path):
    """Return the sessions of a text, as (arrival, departure, kWh) with times in UTC."""

    def sessions(text, **keys):
        (path := tmp_path / "site.csv").write_bytes(
            text.encode() if isinstance(text, str) else text
        )
        keys = {key: value for key, value in (KEYS | keys).items() if value is not None}
        found = load({"sessions": keys | {"file": path}}).users[0].fleet.sessions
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
    assert read(text, **keys) == [SESSION]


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
        "1 cut by the start or the end of an episode (0 kWh lost, first in row 7)",
        "1 cut for overlapping an earlier stay (20 kWh lost, first in row 3)",
        "1 dropped for lack of a departure (4 kWh lost, first in row 5)",
        "1 dropped for lack of an energy (0 kWh lost, first in row 6)",
        "1 dropped for overlapping an earlier stay (1 kWh lost, first in row 4)",
        "1 dropped for overlapping the step in which the last one left "
        "(2 kWh lost, first in row 8)",
        "1 outside the scenario's dates (2 kWh lost, first in row 9)",
    ]


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        *((name, "12500") for name in ("Energy (Wh)", "energy_wh", "WhDelivered", "Watt-hours")),
        *((name, "12.5") for name in ("kWhDelivered", "TOTAL_KWH", "kW·h", "Whole", "WHOLE")),
        *((name, "0.0125") for name in ("Energy [MWh]", "energy_mwh", "megawatt hours")),
        ("Sum Wh", "12500"),
        ("Energy", "12500 Wh"),
    ],
)
def test_energies_are_converted_to_kwh(read, caplog, column, cell):
    text = HEADER.replace("kWh", column) + ROW.replace("12.5", cell)
    assert read(text, energy_kwh=column) == [SESSION]
    assert ("were converted from" in caplog.text) == (cell != "12.5")
    assert "not scaled" not in caplog.text


def test_a_row_of_units_counts_as_the_header(read):
    text = "id,in,out,E\n,,,Wh\n" + ROW.replace("12.5", "12500")
    assert read(text, energy_kwh="E") == [SESSION]


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        *(("stay", cell) for cell in ("13:30:00", "0 days 13:30:00", "13 hrs 30 mins", "PT13H30M")),
        ("stay", '"13,5 h"'),
        ("stay (hh:mm)", "13:30"),
        ("stay (mm:ss)", "810:00"),
        ("StayHours", "13.5"),
        ("stay_min", "810"),
        ("stay [s]", "48600"),
    ],
)
def test_a_duration_replaces_the_departure(read, column, cell):
    text = f"id,in,{column},kWh\na,2016-03-14 18:00,{cell},12.5\nb,2016-03-14 19:00,,1\n"
    assert read(text, departure=None, duration=column) == [SESSION]


@pytest.mark.parametrize(("column", "cell"), [("t", "90"), ("t", "1:30"), ("t (hh:mm)", "0.5")])
def test_a_duration_without_a_unit_is_refused(read, column, cell):
    with pytest.raises(InputError, match="the unit of the durations"):
        read(f"id,in,{column},kWh\na,2016-03-14 18:00,{cell},1\n", departure=None, duration=column)


@pytest.mark.parametrize(
    ("columns", "cells", "keys"),
    [
        ("Start Time Zone,End Time Zone", "18:00,2016-03-15 08:30,CET,CEST", {}),
        ("tz_departure,tz_arrival", "18:00,2016-03-15 06:30,UTC,+01:00", {"timezone": None}),
        ("in timezone,out timezone", "19:00,2016-03-15 06:30,Europe/Riga,Europe/London", {}),
        ("Timezone start,Timezone end", "17:00Z,2016-03-15 07:30,PST,", {}),
        ("Timezone start,Billing Time Zone", "17:00,2016-03-15 07:30,UTC,PST", {}),
        ("Timezone start,x", "17:00,2016-03-15 06:30,UTC,", {"timezone": None}),
        ("timezone,End Time Zone", "17:00,2016-03-15 08:30,UTC,EET", {}),
        ("timezone,x", "17:00,2016-03-15 06:30,America/Denver,", {"timezone": "UTC"}),
    ],
)
def test_a_column_of_zones_belongs_to_the_time_that_it_names(read, columns, cells, keys):
    assert read(f"id,in,out,{columns},kWh\na,2016-03-14 {cells},12.5\n", **keys) == [SESSION]


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ("2018-02-28 18:00,2018-03-01 02:00", ("02-28T17:00", "02-29T01:00")),
        ("2018-12-31 08:00,2019-01-01 02:00", ("12-31T07:00", "01-01T01:00")),
        ("2018-03-24 22:00,2018-03-25 06:00", ("03-24T21:00", "03-25T04:00")),  # 7 hours
        ("2018-03-26 22:00,2018-03-27 06:00", ("03-26T21:00", "03-27T05:00")),  # 8 hours
        ("Dec 31 08:00,Jan 1 02:00", ("12-31T07:00", "01-01T01:00")),
        ("Mar 26 22:00,Mar 27 06:00", ("03-26T21:00", "03-27T04:00")),  # by the clock of 2016
    ],
)
def test_year_moves_a_session_as_a_whole(read, times, expected):
    assert read(f"{HEADER}a,{times},5\n", year=2016) == [(*expected, 5)]


def test_an_arrival_that_the_other_year_lacks_is_dropped(read, caplog):
    text = HEADER + ROW.replace("2016", "2018") + "a,2018-03-27 02:30,2018-03-27 07:30,1\n"
    assert read(text, year=2016) == [SESSION]
    assert "1 dropped for an arrival that does not exist in 2016 (1 kWh lost" in caplog.text


def test_acn_datas_json_is_read(read):
    item = {"id": 7, "in": "Mon, 14 Mar 2016 17:00:00 GMT", "out": "Tue, 15 Mar 2016 06:30:00 GMT"}
    item |= {"kWh": 12.5, "timezone": "America/Los_Angeles", "userInputs": [{"WhPerMile": 250}]}
    text = json.dumps({"_meta": {}, "_items": [item, item | {"out": None}]}, indent=2)
    for data in (text, text.encode("utf-16"), gzip.compress(text.encode())):
        assert read(data, timezone=None) == [SESSION]
    with pytest.raises(InputError, match="cut short"):
        read(text[:-5])
    with pytest.raises(InputError, match="list of sessions"):
        read(text.replace("_items", "other"))


def test_a_station_and_its_connector_name_a_charger(read):
    rows = [f"{name},{ROW[2:-5]}{kwh}\n" for kwh, name in enumerate(("1,11", "11,1", "1,2"), 1)]
    found = read("station," + HEADER + "".join(rows), charger=["station", "id"])
    assert [kwh for _, _, kwh in found] == [3, 1, 2]


@pytest.mark.parametrize(
    ("row", "missing", "reason"),
    [
        ("NA,2016-03-16 10:00,2016-03-16 11:00,3", [], "lack of a charger"),
        ("-1.0,2016-03-16 10:00,2016-03-16 11:00,3", [-1], "lack of a charger"),
        ("a,2016-03-16 10:00,0001-01-01 00:00,3", ["0001-01-01 00:00"], "lack of a departure"),
        ("a,2016-03-16 10:00,charging,3", [], "lack of a departure"),
        ("a,,2016-03-16 11:00,3", [], "lack of an arrival"),
        ("a,2016-03-14 17:50,2016-03-14 18:10,0", [], "an energy of zero"),
        ("a,2016-03-14 17:50,2016-03-14 17:50,3", [], "a stay of no length"),
    ],
)
def test_an_incomplete_row_is_dropped_and_is_not_faulty(read, caplog, row, missing, reason):
    assert read(HEADER + ROW + f"{row}\n" * 3, missing=missing) == [SESSION]
    assert f"3 dropped for {reason} ({3 * int(row[-1])} kWh lost, first in row 3)" in caplog.text


def test_a_missing_date_is_not_filled_in_from_the_row_above(read):
    text = "id,day,in,last,out,kWh\na,2016-03-14,18:00,2016-03-15,07:30,12.5\n"
    text += "b,2016-03-14,19:00,1999-01-01,00:00,4\n"
    keys = {"arrival": ["day", "in"], "departure": ["last", "out"], "missing": "1999-01-01"}
    assert read(text, **keys) == [SESSION]


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("2016-03-16 18:00,2016-03-16 07:30,1", "a departure before the arrival"),
        ("2016-03-16 18:00,2016-03-16 7 o'clock,1", "an unreadable time"),
        ("2016-03-16 18:00,9999-12-31 00:00,1", "an unreadable time"),
        ("2016-02-30 18:00,2016-03-01 07:30,1", "an unreadable time"),
        ("soon,2016-03-16 07:30,1", "an unreadable time"),
        ("2016-03-13 18:00,2099-12-31 00:00,1", "a stay of over a year"),
        ("2016-03-16 18:00,2016-03-17 07:30,-9999", "a negative energy"),
        ("2016-03-27 02:30,2016-03-27 07:30,1", "a time that the clocks skip"),
    ],
)
def test_faulty_rows_are_dropped_up_to_5_percent_of_those_on_the_dates(read, caplog, row, reason):
    sound = [f"{k}{ROW}" for k in range(19)]
    assert read(HEADER + "".join(sound) + f"0a,{row}") == 19 * [SESSION]
    assert re.search(f"1 dropped for {reason}.* first in row 21", caplog.text)
    elsewhen = 5 * ROW.replace("2016", "2015")
    with pytest.raises(InputError, match=f"1 of the 19 rows .* 1 with {reason}.* row 25"):
        read(HEADER + elsewhen + "".join(sound[1:]) + f"0a,{row}")


def test_faulty_rows_outside_the_dates_refuse_nothing(read):
    rows = "a,2015-03-16 18:00,2015-03-16 19:00,-4\na,??:00,??:00,1\n"
    assert read(HEADER + rows + "a,2015-03-29 02:30,2015-03-29 07:30,1\n" + ROW) == [SESSION]


QUARTERS = st.integers(-40, 330)
LOGS = st.lists(
    st.tuples(st.sampled_from("ab"), QUARTERS, st.integers(0, 60), st.integers(0, 40)), max_size=12
)


@settings(max_examples=25)
@given(LOGS, st.booleans())
def test_the_energy_that_is_played_or_reported_lost_is_the_files(tmp_path_factory, rows, extra):
    """The episodes last from 11:00 UTC on 1 March to 11:00 on 4 March."""
    rows, start = [("a", 8, 4, 5), *rows], np.datetime64("2016-03-01T11:00")
    lines = [f"{c},{start + 15 * t}Z,{start + 15 * (t + n)}Z,{kwh}\n" for c, t, n, kwh in rows]
    (path := tmp_path_factory.mktemp("log") / "site.csv").write_text(HEADER + "".join(lines))
    notes, keys = [], KEYS | {"file": path, "extra_ports": extra}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scenario_sessions.log, "warning", lambda *parts: notes.append(parts[-1]))
        scenario = load(
            {"sessions": keys}, time={"first_day": "2016-03-01", "last_day": "2016-03-04"}
        )
    found = scenario.users[0].fleet.sessions
    begins_h = (found.arrival_s - scenario.start.timestamp()) / 3600
    played_kwh = 10 * np.sum((begins_h + 100 * found.energy_mwh).clip(0, 72) - begins_h.clip(0, 72))
    lost_kwh = sum(map(float, re.findall(r"([\d.]+) kWh lost", " ".join(notes))))
    assert played_kwh + lost_kwh == pytest.approx(sum(row[3] for row in rows), abs=0.01)
    for first, end in zip(found.first[:-1], found.first[1:], strict=True):
        hours = np.array([found.arrival_s[first:end], found.departure_s[first:end]]) / 3600
        assert np.all(hours[0, 1:] >= np.ceil(hours[1, :-1]))  # one vehicle in a step
    assert not (extra and "overlapping" in " ".join(notes))


@pytest.mark.parametrize(("keys", "agents"), [({"charger": "id"}, 3), ({}, 2)])
def test_extra_ports_are_as_few_as_the_sessions_need(tmp_path, keys, agents):
    stays = [("a", "08:00", "10:10"), ("a", "10:20", "12:00"), ("a", "11:00", "12:00")]
    rows = [f"{c},2016-03-14 {t},2016-03-14 {u},1\n" for c, t, u in stays]
    (path := tmp_path / "site.csv").write_text(HEADER + "".join(rows) + ROW.replace("a", "b"))
    others = {key: value for key, value in KEYS.items() if key != "charger"}
    users = load({"sessions": others | keys | {"file": path, "extra_ports": True}}).users
    assert len(users) == agents
    assert 1000 * users[0].fleet.sessions.energy_mwh.sum() == pytest.approx(15.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER.replace("out", "left") + ROW, "no column 'out'"),
        (HEADER + ROW.replace("12.5", "12500 Wh"), "the unit of 'kWh' is ambiguous"),
        (HEADER + ROW.replace("12.5", "12500"), "if they are in Wh"),
        (HEADER + ROW + ROW.replace("12.5", "9999"), "row 3: 9999 is far from all other values"),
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
        ({"sessions": KEYS | {"file": "x", "duration": "h"}}, "either departure or duration"),
        ({"sessions": KEYS | {"file": "x", "charger": []}}, "needs extra_ports"),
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
