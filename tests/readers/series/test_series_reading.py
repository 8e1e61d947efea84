"""Numbers, gaps, refusals, file formats and the command."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdr_baselines.commands.profile import command
from cdr_env.errors import InputError
from cdr_env.readers.series import SeriesOptions, read_series, sheets, table


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("series") / "download"


@pytest.fixture(scope="module")
def read(path):
    def read(text, column="v", saved_as="utf-8", **options):
        path.write_bytes(text.encode(saved_as))
        return read_series(path, column, **options)

    return read


def hourly(*cells, separator=";", header="t;v"):
    rows = (f"2021-01-01T{hour:02}:00Z{separator}{cell}" for hour, cell in enumerate(cells))
    return "\n".join([header.replace(";", separator), *rows])


def at(*times):
    return "t,v\n" + "\n".join(f"2021-01-01T{time}Z,{n}" for n, time in enumerate(times))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (hourly("1.234,5", "1.234"), [1234.5, 1234]),
        (hourly("1,234.5", "1,234"), [1234.5, 1234]),
        (hourly("0,123", "1,234"), [0.123, 1.234]),
        (hourly("1 234,5", "1\u202f234"), [1234.5, 1234]),
        (hourly("1'234.5", "1’234"), [1234.5, 1234]),
        (hourly("1,23,456", "7"), [123456, 7]),
        (hourly("−1,5", "(2,5)", "3,5-", "1,5E-3"), [-1.5, -2.5, -3.5, 0.0015]),
        (hourly("$1.50", "-$2.50", "($3.50)", "$-4.50"), [1.5, -2.5, -3.5, -4.5]),
        (hourly("1,5 kW", "2 kW"), [1.5, 2]),
        (hourly("990", "1.060"), [990, 1060]),
        (hourly("1.234", "2.345", separator=","), [1.234, 2.345]),
        (hourly("990.125", "990", separator=","), [990.125, 990]),
        (hourly("1.234;0,5", "2.345;1", header="t;v;w"), [1234, 2345]),
        (hourly("1", "n/e", "3"), [1, 3]),
    ],
)
def test_numbers(read, text, values):
    assert read(text).values.tolist() == values


NAIVE = "t,v\n{} 00:00,1\n{} 01:00,2\n"
UTC = {"timezone": "UTC"}
BERLIN = {"timezone": "Europe/Berlin"}


@pytest.mark.parametrize(
    ("text", "options", "message", "answer", "values"),
    [
        (hourly("1.234", "2.345"), {}, "row 2.*--decimal", {"decimal": "comma"}, [1234, 2345]),
        (hourly("1,234", "2"), {}, "row 2.*--decimal", {"decimal": "comma"}, [1.234, 2]),
        (hourly(1, "bad", 3), {}, "row 3.*'bad'.*--missing", {"missing": "bad"}, [1, 3]),
        (hourly(1, -9999, 3), {}, "row 3.*--missing -9999", {"missing": -9999}, [1, 3]),
        (hourly(1, -9999), {}, "--missing none", {"missing": "none"}, [1, -9999]),
        (hourly(1, *[""] * 4, 2), {}, "row 7.*gap of 4 h.*--max-gap", {"max_gap_hours": 4}, [1, 2]),
        (at("00:00", "01:00", "09:00"), {}, "row 4.*gap of 7", {"max_gap_hours": 7}, [0, 1, 2]),
        (at("00:00", "00:07", "09:00"), {}, "row 4.*gap", {"max_gap_hours": 9}, [0, 1, 2]),
        (at("00:00", "01:00", "01:00"), {}, "row 4.*row 3.*--dupl", {"duplicates": "last"}, [0, 2]),
        (at("00:00", "01:00", "01:00"), {}, "duplicate", {"duplicates": "first"}, [0, 1]),
        (at("00:00", "01:00", "01:00"), {}, "duplicate", {"duplicates": "mean"}, [0, 1.5]),
        (at("00:00", "01:00", "01:00"), {}, "duplicate", {"duplicates": "sum"}, [0, 3]),
        (NAIVE.format(*["2021-01-01"] * 2), {}, "row 2.*--timezone", UTC, [1, 2]),
        (NAIVE.format(*["1/2/2021"] * 2), UTC, "row 2.*--date-o", {"date_order": "mdy"}, [1, 2]),
        ("t,v\n01/01/2021,1\n01/02/2021,2\n", UTC, "row 3.*ambig", {"date_order": "dmy"}, [1, 2]),
        ("t,v\n2021-03-28 01:00,1\n2021-03-28 02:00,2", BERLIN, "row 3.*not exist", UTC, [1, 2]),
        ("t (CET),v\n2021-07-01 01:00,1\n2021-07-01 02:00,2", {}, "summer time", BERLIN, [1, 2]),
        ("d,hour,v\n2021-01-01,1,1\n2021-01-01,2,2", UTC, "--stamps", {"stamps": "end"}, [1, 2]),
        (
            "t,v\n2021-01-01 08:00,1\n2021-01-01 16:00,2\n2021-01-02 00:00,3",
            UTC, "row 2.*--stamps", {"stamps": "end"}, [1, 2, 3],
        ),
        (
            "t,n,v\n2021-01-01,a,1\n2021-01-01,b,5\n2021-01-02,a,2\n2021-01-02,b,6",
            UTC, "row 3.*--where 'n=a'", {"where": {"n": "b"}}, [5, 6],
        ),
        (
            "a,b,v\n2021-01-01,2021-01-02,1\n2021-01-02,2021-01-03,2",
            UTC, "'a', 'b'.*--time-column", {"time_column": "b"}, [1, 2],
        ),
    ],
)  # fmt: skip
def test_an_ambiguity_names_the_option_that_settles_it(
    read, text, options, message, answer, values
):
    with pytest.raises(InputError, match=message):
        read(text, **options)
    assert read(text, **options | answer).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "no rows"),
        ("t,v\n", {}, "no rows"),
        (hourly(1, 2, header="t;load"), {"column": "laod"}, "did you mean 'load'"),
        (hourly("1;2", "1;2", header="t;v;v"), {}, "'#2' or '#3'"),
        (hourly("", ""), {}, "no values"),
        (hourly(1), {}, "one time alone"),
        (hourly("1 kW", "2 MW"), {}, "row 3.*same unit"),
        (hourly("1,5", "2.5"), {}, "row 3.*not a number"),
        (hourly("1", "1e999"), {}, "row 3.*not finite"),
        (hourly("1,5", "2,5", separator=","), {}, "row 2.*quotation marks"),
        (hourly("1;a", "2;a", header="t;v;n"), {"where": {"n": "b"}}, "only 'a'"),
        (hourly(1, 2), {"timezone": "Berlin"}, "such as Europe/Berlin"),
        (hourly(1, 2), {"stamps": "middle"}, "stamps"),
        (hourly(1, 2), {"zone": "UTC"}, "zone"),
        (at("00:00", "0l:00", "02:00"), {}, "row 3.*not a date"),
        (at("00:00", "01:00", "02:6"), {}, "row 4.*not a date"),
        ("t,v\n2021-02-28,1\n2021-02-29,2", UTC, "row 3.*not a date"),
        ("t,v\n13/01/2021,1\n01/14/2021,2", UTC, "not a date with the"),
        (hourly("1;a", '2;"b', "3;c", header="t;v;n"), {}, "row 3.*not closed"),
        (hourly("1;3", "2;4", header="t;1;2"), {"column": "3"}, "no column '3'"),
        ("t,v" + "\n2021-10-31 02:00,1" * 4, {**BERLIN, "duplicates": "sum"}, "--where"),
        ("remark\n" * 500 + hourly(1, 2), {}, "limit of the first 500 rows"),
        ("gain;1.5\n" * 500 + hourly(1, 2), {}, "limit of the first 500 rows"),
        ("Month,Day,Hour,v\n1,1,0,1\n1,1,1,2", UTC, "no year; give --year"),
        ("Month,Day,Hour,v\nx,1,0,1\n1,1,1,2\n1,1,2,3", {**UTC, "year": 2019}, "row 2.*not a date"),
        ("Time,v\n01/31 00:00,1\n01/31 01:00,2", UTC, "no year; give --year"),
        ("Month,Day,v\n2,28,1\n2,29,2", {**UTC, "year": 2019}, "row 3.*29 February.*leap year"),
        ("Date,Meter,v" + "".join(f"\n2021-01-01,{n},{n}" for n in range(1, 49)), UTC, "--time-c"),
        (
            "Date,x,v" + "".join(f"\n2021-01-01,{n},{n}" for n in range(1, 31)),
            {**UTC, "time_column": ["Date", "x"]}, "counts to 30",
        ),
        (
            "Date,Slot,v" + "".join(f"\n2021-01-01,{n},{n}" for n in range(1, 51)),
            BERLIN, "row 50.*more periods",
        ),
        (
            "Date,Hour,v\n,6,1\n2021-01-01,12,2\n,18,3\n,0,4\n,6,5\n2021-01-02,12,6",
            UTC, "row 3.*day's first row",
        ),
        ("n,v\n1,1\n2,2", {}, "no column of dates"),
        ("<html><body>Sign in</body></html>", {}, "HTML"),
        (hourly(1, 2, header="t;v;w") + "\nt;w;v\n2021-01-02T00:00Z;1;2", {}, "row 4.*repeated"),
        (
            "t,v\n2021-10-31 02:00,1\n2021-10-31 04:00,2\n2021-10-31 01:00,3\n2021-10-31 02:00,4",
            BERLIN, "row 2.*unsorted",
        ),
    ],
)  # fmt: skip
def test_refusals(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("times", "minutes"),
    [
        (("00:00", "00:10", "00:45", "01:05", "02:00"), [10, 35, 20, 55, 20]),
        (("00:00", "01:00", "03:00", "04:00"), [60] * 4),
        (
            ("00:00", "01:00", "02:00", "03:00", "03:15", "03:30", "03:45"),
            [60, 60, 60, 15, 15, 15, 15],
        ),
        (("00:15", "00:30", "00:45", "01:00", "02:00", "03:00", "04:00"), [15] * 3 + [60] * 4),
    ],
)
def test_lengths_of_irregular_rows_gaps_and_changes_of_step(read, times, minutes):
    assert (read(at(*times)).lengths_s / 60).tolist() == minutes


def test_a_column_of_ends_gives_the_lengths(read):
    series = read("date,from,to,v\n2021-01-01,08:00,08:20,1\n2021-01-01,09:00,11:00,2", **UTC)
    assert (series.lengths_s / 60).tolist() == [20, 120]


def test_long_months_and_days_are_not_gaps(read):
    months = read("month,v\n2021-01,1\n2021-02,2\n2021-03,3\n2021-04,4", **UTC)
    assert (months.lengths_s / 86400).tolist() == [31, 28, 31, 30]
    days = read("day,v\n2021-10-29,1\n2021-10-30,2\n2021-10-31,3\n2021-11-01,4", **BERLIN)
    assert (days.lengths_s / 3600).tolist() == [24, 24, 25, 24]
    assert months.notes == days.notes == ()


def test_what_is_left_out_is_noted(read):
    notes = read(hourly("", 1, "", 3, 4) + "\n2021-01-01T04:00Z;4\nTotal;8").notes
    expected = ["row 8: skipped", "row 7: 1 time(s)", "row 2: left out 1", "row 5: 1 gap(s)"]
    assert all(part in note for part, note in zip(expected, notes, strict=True))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1250", "mac-latin2"])
def test_encodings(read, encoding):
    text = hourly("1,5", "2,5", header="czas;Obciążenie").replace("\n", "\r")
    stated = {"encoding": encoding} if encoding.startswith("mac") else {}
    assert read(text, "Obciążenie", encoding, **stated).values.tolist() == [1.5, 2.5]


def test_a_code_page_is_found_by_a_name_in_another_width_or_case(read):
    text = hourly(1, 2, header="t;価格（KWH）")
    assert read(text, "価格(kWh)", "cp932").values.tolist() == [1, 2]


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_parquet_with_a_time_index(path, zone):
    times = pd.date_range("2021-10-31", periods=5, freq="h", tz="Europe/Berlin")
    values = np.array([1.234, 2.345, np.nan, 4.567, 5.678], dtype=np.float32)
    index = times if zone else times.tz_localize(None)
    pd.DataFrame({"v": values, "node": 7}, index=index).to_parquet(path)
    series = read_series(path, SeriesOptions(column="v", where={"node": 7}, **BERLIN))
    assert series.values.tolist() == [1.234, 2.345, 4.567, 5.678]
    assert (series.starts == times.values[[0, 1, 3, 4]]).all()


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"PAR1 cut", "Parquet"), (b"PK\x03\x04 cut", "Excel"), (b"\xd0\xcf\x11\xe0", "damaged")],
)
def test_damaged_and_unread_formats(path, data, message):
    path.write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_series(path, "v")


def test_limits(read, path, monkeypatch):
    monkeypatch.setattr(table, "MAX_CELLS", 5)
    with pytest.raises(InputError, match="limit of 5 cells"):
        read(hourly(1, 2, 3))
    monkeypatch.setattr(sheets, "MAX_BYTES", 1000)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 5000)
    with pytest.raises(InputError, match="unpacks to 5,000 bytes"):
        read_series(path, "v")


@given(
    zone=st.sampled_from(["Europe/Berlin", "US/Central", "Australia/Sydney", "America/Havana"]),
    change=st.sampled_from(["03-14", "03-28", "04-04", "10-03", "10-31", "11-07"]),
    minutes=st.sampled_from([15, 30, 60]),
    spelling=st.sampled_from(["%Y-%m-%d %H:%M", "%d.%m.%Y;%H:%M", "%m/%d/%Y;%I:%M %p"]),
    stamps=st.sampled_from(["start", "end"]),
    order=st.sampled_from([1, -1]),
)  # fmt: skip
def test_local_times_written_by_pandas_come_back(
    read, zone, change, minutes, spelling, stamps, order
):
    step = pd.Timedelta(minutes=minutes)
    first = pd.Timestamp(f"2021-{change}", tz="UTC") - pd.Timedelta(days=1)
    starts = pd.date_range(first, periods=48 * 60 // minutes, freq=step)
    shown = (starts + step * int(stamps == "end")).tz_convert(zone).strftime(spelling)
    rows = [f"{text};{n}" for n, text in enumerate(shown)][::order]
    header = "date;time;v" if ";" in spelling else "time;v"
    series = read("\n".join([header, *rows]), timezone=zone, stamps=stamps)
    assert (series.starts == starts.values).all()
    assert series.values.tolist() == list(range(len(starts)))


@given(st.integers(0, 90), st.integers(0, 12), st.text('019:;,.-/"\n TZe²', max_size=6))
def test_a_damaged_file_gives_a_series_or_an_input_error(read, place, cut, insert):
    text = "Date;Hour;v\n13.01.2021;0;1,5\n13.01.2021;1;2\n13.01.2021;2;3\n13.01.2021;3;1.000,5\n"
    try:
        series = read(text[:place] + insert + text[place + cut :], **BERLIN)
    except InputError:
        return
    assert np.isfinite(series.values).all()
    assert (series.lengths_s > 0).all()
    assert (np.diff(series.starts).astype(int) >= series.lengths_s[:-1]).all()


def test_the_command_prints_csv_or_json(cdr, path):
    path.write_text("[b]t;n;v\n13.01.2021 01:00;x=1;1,5\n13.01.2021 02:00;x=1;2\n")
    flags = ["--column", "v", "--where", "n=x=1", "--timezone", "UTC+1", "--stamps", "end"]
    times = ["2021-01-12T23:00:00Z", "2021-01-13T00:00:00Z"]
    assert cdr("profile", path, *flags).out == f"time,value\n{times[0]},1.5\n{times[1]},2.0\n"
    expected = {"time": times, "value": [1.5, 2], "length_s": [3600, 3600], "notes": []}
    assert cdr("profile", path, *flags, "--json").json() == expected
    refused = cdr("profile", path, "--column", "w")
    assert (refused.code, refused.out) == (2, "")
    assert "'[b]t'" in refused.err


def test_the_command_has_every_option():
    assert set(SeriesOptions.model_fields) <= set(command.__annotations__)


@pytest.mark.parametrize(("name", "suffix"), [("Date/Time (LST)", ""), ("time", " CST")])
def test_summer_time_on_a_file_in_standard_time_is_noted(read, name, suffix):
    def notes(month, timezone):
        rows = (f"2021-{month}-14 0{hour}:00{suffix},1" for hour in (3, 4))
        return read("\n".join([f"{name},v", *rows]), timezone=timezone).notes

    (note,) = notes("07", "America/Winnipeg")
    assert "row 2: the file names standard time" in note
    assert "--timezone UTC-06:00" in note
    assert not notes("01", "America/Winnipeg")
    assert not notes("07", "UTC-06:00")
