"""Series that come packed."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest

from cdr_env.errors import InputError
from cdr_env.readers.series import archives, read_series, sheets

TEXT = "t;Größe\r\n2021-01-01T00:00Z;1,5\r\n2021-01-01T01:00Z;2,5\r\n".encode("cp1252")


def zipped(data, *others):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/load.csv", data)
        for name in others:
            archive.writestr(name, "")
    return file.getvalue()


def tarred(data):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        member = tarfile.TarInfo("load.csv")
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "download").write_bytes(data)
        return read_series(tmp_path / "download", "Größe").values.tolist()

    return read


@pytest.mark.parametrize("pack", [zipped, gzip.compress, bz2.compress, lzma.compress])
def test_a_packed_file_is_read_unless_cut_short_or_too_large(read, monkeypatch, pack):
    assert read(pack(TEXT)) == [1.5, 2.5]
    with pytest.raises(InputError, match="not a readable archive"):
        read(pack(TEXT)[:-9])
    monkeypatch.setattr(sheets, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="unpacked, it is over the size limit"):
        read(pack(TEXT + b"\n" * 1000))


def test_a_zipped_workbook_and_a_zip_made_on_macos(read):
    book = io.BytesIO()
    times = ["2021-01-01T00:00Z", "2021-01-01T01:00Z"]
    pd.DataFrame({"t": times, "Größe": [1.5, 2.5]}).to_excel(book, index=False)
    assert read(zipped(book.getvalue())) == [1.5, 2.5]
    assert read(zipped(TEXT, "data/", "data/.DS_Store", "__MACOSX/data/._load.csv")) == [1.5, 2.5]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (zipped(b"", "more.csv"), "found no rows"),
        (zipped(zipped(TEXT)), "inside an archive"),
        (zipped(gzip.compress(TEXT)), "inside an archive"),
        (tarred(TEXT), "a tar archive"),
        (b"7z\xbc\xaf\x27\x1c", "a 7z archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_archives_are_refused_by_name(read, data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)


@pytest.fixture
def read_zip(tmp_path):
    def read(files, column="v", **options):
        with zipfile.ZipFile(tmp_path / "days.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)
        return read_series(tmp_path / "days.zip", column, **{"timezone": "UTC"} | options)

    return read


def day(number, header="t,v", row="2021-01-{day:02} {hour:02}:00,{n}", hours=range(24)):
    rows = (row.format(day=number, hour=hour, n=24 * (number - 1) + hour) for hour in hours)
    return "\n".join([header, *rows])


def test_files_are_joined_by_their_columns_names_and_others_are_noted(read_zip):
    series = read_zip(
        {
            "b/2.csv": day(2, "V,new,t", "{n},x,2021-01-{day:02} {hour:02}:00"),
            "a/1.csv": day(1),
            "b/3.csv": day(3).encode("utf-16"),
            "b/4.csv": "t,v\n",
            "README.txt": "v, the load\nversion,2",
            "columns.csv": "name,meaning\nv,load\nt,time",
            "prices.csv": day(1, "t,price"),
            "terms.pdf": "%PDF",
        }
    )
    assert series.values.tolist() == list(range(72))
    assert series.start == np.datetime64("2021-01-01")
    assert all(name in series.notes[1] for name in ("README.txt", "prices.csv", "4.csv"))


def test_the_order_of_day_and_month_is_settled_across_files(read_zip):
    files = {f"{n}.csv": day(n, row="{day:02}/01/2021 {hour}:00,{n}") for n in (1, 2)}
    assert read_zip(files).end == np.datetime64("2021-01-03")


def test_midnight_under_the_old_date_in_files_that_are_out_of_order(read_zip):
    hours = [*range(1, 24), 0]
    series = read_zip({"b": day(1, "end,v", hours=hours), "a": day(2, "end,v", hours=hours)})
    assert series.start == np.datetime64("2021-01-01")
    assert series.values.tolist() == [*hours, *(24 + hour for hour in hours)]


def test_files_that_overlap_on_the_day_that_the_clocks_go_back(read_zip):
    times = pd.date_range("2021-10-30", periods=74, freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({"t": times.tz_localize(None), "v": range(74)})
    files = {f"{n}.csv": frame[n : n + 50].to_csv(index=False) for n in (0, 24)}
    series = read_zip(files, timezone="Europe/Berlin")
    assert (series.starts == times.values).all()
    assert series.values.tolist() == list(range(74))


def test_files_of_different_series_are_chosen_or_summed(read_zip):
    files = {"x/north.csv": day(1), "x/south.csv": day(1).replace(",7", ",70")}
    with pytest.raises(InputError, match=r"south.csv', row 9.*north.csv', row 9.*--member"):
        read_zip(files)
    assert read_zip(files, member="S*").values[7] == 70
    assert read_zip(files, duplicates="sum").values[6:8].tolist() == [12, 77]
    with pytest.raises(InputError, match=r"no file matches.*north"):
        read_zip(files, member="east.csv")


@pytest.mark.parametrize(
    ("second", "options", "cause"),
    [
        (day(2, "t,w"), {}, "feb.csv': no column 'v'.*like names"),
        (day(2, "time,v"), {}, "the time may be in"),
        (day(2, "time,v"), {"time_column": "t"}, "feb.csv' does not have"),
        (day(2, "t,w"), {"column": "#2"}, "in its columns"),
        (day(2, "Time zone: UTC+2\nt,v"), {}, "in the time zone"),
        (day(2, "Hour ending\nt,v"), {}, "which end"),
        (day(2, "t,v\n,kW"), {}, "in its unit"),
        (day(2).replace(",", ";"), {}, "in its separator"),
        (day(2).replace(",30", ",x"), {}, "feb.csv', row 8: 'x'"),
        (day(3), {}, "gap of 24 hours"),
        (zipped(day(2)), {}, "inside an archive"),
        (lzma.compress(day(2).encode()), {}, "inside an archive"),
    ],
    ids=lambda value: "",
)
def test_files_that_do_not_fit_together(read_zip, second, options, cause):
    with pytest.raises(InputError, match=cause):
        read_zip({"jan.csv": day(1), "feb.csv": second}, **options)


@pytest.mark.parametrize(
    ("module", "limit", "value", "cause"),
    [
        (sheets, "MAX_BYTES", 1000, "unpacked, it is over the size limit"),
        (sheets, "MAX_CELLS", 100, "limit of 100 cells"),
        (archives, "MAX_MEMBERS", 2, "3 files is over the limit"),
    ],
)
def test_limits_hold_for_all_files_together(read_zip, monkeypatch, module, limit, value, cause):
    monkeypatch.setattr(module, limit, value)
    files = {f"{n}.csv": day(n) for n in (1, 2, 3)}
    assert len(read_zip(files, member="1.csv").values) == 24
    with pytest.raises(InputError, match=cause):
        read_zip(files)
