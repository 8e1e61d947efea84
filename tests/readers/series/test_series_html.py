"""Tables in HTML pages, which downloads often name .xls."""

import numpy as np
import pytest

from cdr_env.errors import InputError
from cdr_env.readers.series import read_series, sheets

PLAIN = (
    "<table><tr><th>t</th><th>v</th></tr><tr><td>2021-01-01 00:00</td><td>1,5</td></tr>"
    "<tr><td>2021-01-01 01:00</td><td>2</td></tr></table>"
)


@pytest.fixture
def read(tmp_path):
    def read(text, column="v", saved_as="utf-8", **options):
        (tmp_path / "page.xls").write_bytes(text.encode(saved_as))
        return read_series(tmp_path / "page.xls", column, **{"timezone": "UTC"} | options)

    return read


PAGES = {
    "plain": PLAIN,
    "XHTML": f'<?xml version="1.0" encoding="utf-8"?>\n<html><body>{PLAIN}</body></html>',
    "bare text first": f"Load report, 2021<br>\n{PLAIN}",
    "open tags": PLAIN.replace("</td>", "").replace("</tr>", "").replace("<td>", "<td><font>"),
    "in a layout": f"<table><tr><td>v</td><td>menu</td></tr><tr><td>{PLAIN}</td></tr></table>",
    "unseen text": PLAIN.replace(
        ">2<", '><span style="display: none">9<b>9</b></span><script>7</script><!--8-->2<'
    ),
    "ends, stated above": "<p>Hour ending</p>"
    + PLAIN.replace(" 01:", " 02:").replace(" 00:", " 01:"),
    "spans": (
        "<table><tr><td colspan=4>v<tr><th rowspan=2>Date<th rowspan=2>Hours<th colspan=2>Area"
        "<tr><th>w<th>v<tr><td rowspan=2>13-01-2021<td>00&nbsp;-&nbsp;01<td>7<td>1,5"
        "<tr><td>01&nbsp;-&nbsp;02<td colspan=2>2</table>"
    ).replace("13-01-2021", "2021-01-01"),
}


@pytest.mark.parametrize("page", PAGES)
def test_pages(read, page):
    series = read(PAGES[page])
    assert series.values.tolist() == [1.5, 2]
    assert series.start == np.datetime64("2021-01-01")


def test_rows_after_hundreds_of_open_tags_are_not_lost(read):
    rows = "".join(f"<tr><td>{1609459200 + 3600 * n}<td><font><b>{n}" for n in range(3000))
    assert read(f"<table><tr><td>time<td>v{rows}</table>").values.tolist() == list(range(3000))


def test_a_table_in_a_cell_leaves_a_csv_file_one(read):
    text = f't,v,remark\n2021-01-01 00:00,3,"{PLAIN}"\n2021-01-01 01:00,4,\n'
    assert read(text).values.tolist() == [3, 4]


def test_several_tables_need_a_number(read):
    page = PLAIN + PLAIN.replace("1,5", "7")
    with pytest.raises(InputError, match=r"'1', '2'.*--sheet"):
        read(page)
    assert read(page, sheet=2).values.tolist() == [7, 2]


def test_a_stated_code_page(read):
    page = '<meta charset="euc-jp">' + PLAIN.replace(">v<", ">需要<")
    assert read(page, "需要", "euc-jp").values.tolist() == [1.5, 2]


def test_an_entity_does_not_bring_in_a_file(read, tmp_path):
    (tmp_path / "seven").write_text("7")
    entity = f'<!DOCTYPE html [<!ENTITY x SYSTEM "{(tmp_path / "seven").as_uri()}">]>'
    with pytest.raises(InputError, match="'&x;' in 'v' is not a number"):
        read(entity + PLAIN.replace(">2<", ">&x;<"))


@pytest.mark.parametrize(
    ("page", "column", "cause"),
    [
        (PAGES["spans"], "Area", "'#3' or '#4'"),
        (PLAIN.replace(">2<", ">2<sup>1</sup><"), "v", "row 3: '2¹'"),
        (PLAIN.replace("1,5", "1,500"), "v", "--decimal"),
        (PLAIN[:-12], "v", "cut short"),
        ("<table><tr><td>" * 21 + PLAIN, "v", "nested over the limit"),
        ("<table><tr><td colspan=999 rowspan=0>" + "<tr><td>" * 9 + "</table>", "v", "5,000 cells"),
        ('<?xml version="1.0"?><Workbook><Table/></Workbook>', "v", "workbook in plain XML"),
    ],
    ids=lambda value: "",
)
def test_refused_pages(read, monkeypatch, page, column, cause):
    monkeypatch.setattr(sheets, "MAX_CELLS", 5000)
    with pytest.raises(InputError, match=cause):
        read(page, column)
