"""Excel and OpenDocument workbooks, written by other libraries than the one that reads them."""

import datetime
import random
import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt

from cdr_env.errors import InputError
from cdr_env.readers.series import read_series

UTC = {"timezone": "UTC"}
DAY = datetime.datetime(2021, 1, 1)


def save_xlsx(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def save_xls(path, **sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                form = "yyyy-mm-dd hh:mm" if isinstance(cell, datetime.datetime) else "General"
                if isinstance(cell, datetime.timedelta):
                    cell, form = cell / datetime.timedelta(days=1), "h:mm"
                sheet.write(i, j, cell, xlwt.easyxf(num_format_str=form))
    book.save(path)


def ods_cell(cell):
    kind, key = "float", "value"
    if isinstance(cell, str):
        kind, key = "string", "string-value"
    elif isinstance(cell, datetime.datetime):
        kind, key, cell = "date", "date-value", cell.isoformat()
    elif isinstance(cell, datetime.timedelta):
        kind, key, cell = "time", "time-value", f"PT{cell.total_seconds() / 3600:02.0f}H00M00S"
    return f'<table:table-cell office:value-type="{kind}" office:{key}="{cell}"/>'


def save_ods(path, repeat=1, **sheets):
    """As LibreOffice does, each sheet ends with a million empty rows."""
    blank = '<table:table-cell table:number-columns-repeated="1024"/>'
    row = '<table:table-row table:number-rows-repeated="{}">{}</table:table-row>'.format
    tables = "".join(
        f'<table:table table:name="{name}">'
        + "".join(row(repeat, "".join(map(ods_cell, cells)) or blank) for cells in rows)
        + f"{row(1048000, blank)}</table:table>"
        for name, rows in sheets.items()
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f"<office:spreadsheet>{tables}</office:spreadsheet>")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "download"


@pytest.mark.parametrize("save", [save_xlsx, save_xls, save_ods])
def test_dates_times_and_sheets(path, save):
    stamps = [[DAY + datetime.timedelta(seconds=s), 1.234] for s in (79199.996, 82800)]
    if save is save_xls:  # its writer cuts off the fraction of a second
        stamps[0][0] = DAY.replace(hour=22)
    parts = [[DAY, datetime.timedelta(hours=hours), 1.234] for hours in (23, 24)]
    save(
        path,
        a=[["Title"], [], ["t", "v"], *stamps],
        b=[["Date", "Hour Ending", "v"], *parts],
        remarks=[["v", "the load"], ["t", "the time"]],
    )
    with pytest.raises(InputError, match=r"'a', 'b' all.*--sheet"):
        read_series(path, "v", **UTC)
    for sheet in "ab":
        series = read_series(path, "v", sheet=sheet, **UTC)
        assert series.starts.astype(str).tolist() == ["2021-01-01T22:00:00", "2021-01-01T23:00:00"]
        assert series.values.tolist() == [1.234, 1.234]


def test_rows_and_columns_count_from_a1_and_whole_numbers_stay_whole(path):
    rows = [[None, 20210101 + n, value] for n, value in enumerate([5, 6, "x"])]
    save_xlsx(path, a=[[], [None, "date", 7], *rows])
    assert read_series(path, "7", missing="x", **UTC).values.tolist() == [5, 6]
    with pytest.raises(InputError, match="sheet 'a', row 5: 'x'"):
        read_series(path, "#3", time_column="#2", **UTC)


def test_small_files_that_span_too_many_cells(path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(InputError, match="limit of 30,000,000 cells"):
        read_series(path, "v")
    save_ods(path, repeat=1_000_000, a=[[1] * 1000])
    with pytest.raises(InputError, match="limit of 30,000,000 cells"):
        read_series(path, "v")


def test_a_damaged_workbook_gives_one_message_and_no_panic(path, cdr):
    save_xls(path, a=[["t", "v"], [DAY, 1], [DAY.replace(hour=1), 2]])
    whole, draw = path.read_bytes(), random.Random(0)
    refused = 0
    for _ in range(8):
        data = bytearray(whole)
        for _ in range(30):
            data[draw.randrange(8, 2000)] = 255
        path.write_bytes(data)
        result = cdr("profile", path, "--column", "v", "--timezone", "UTC")
        refused += result.code == 2
        assert all(line.startswith(("error:", "note:")) for line in result.err.splitlines())
    assert refused


def test_24_00_in_the_1904_date_system(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    book.active.append(["date", "time", "load"])
    for k in range(48):
        book.active.append([datetime.date(2024, 1, 1 + k // 24), (k % 24 + 1) / 24, k + 0.5])
        book.active.cell(k + 2, 2).number_format = "h:mm"
    book.save(tmp_path / "a.xlsx")
    series = read_series(tmp_path / "a.xlsx", "load", timezone="UTC")
    assert (series.starts == np.datetime64("2024-01-01T00") + np.arange(48)).all()
