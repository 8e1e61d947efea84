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


def _read_cells(tmp_path, cell, before="", after="</table>"):
    rows = "".join(
        f"<tr><td>2024-01-01<br>0{h}:00</td>{cell.format(100 + h)}</tr>" for h in range(4)
    )
    head = "<tr><th>time</th><th>load</th><th>remark</th></tr>"
    (tmp_path / "page.html").write_text(f"<html><body>{before}<table>{head}{rows}{after}")
    return read_series(tmp_path / "page.html", "load", timezone="UTC")


@pytest.mark.parametrize(
    "cell",
    [
        "<td><span hidden>7</span>{}</td>",
        '<td><div style="DISPLAY: none"><p>7</p><br>7</div>{}</td>',
        '<td><b style="visibility:hidden">7</b>{}</td>',
        '<td style="display:none">7</td><td>{}</td>',
        "<td hidden><span>7<td>{}",
        "<td hidden><table><tr><td>7</td></tr></table></td><td>{}</td>",
        '<td><span class="a key">7</span><span class="screen">{}</span></td>',
        "<td>{}</td></tr><tr hidden><td>2024-01-01 00:00</td><td>7</td>",
        "<td>{}<br></td>",
    ],
)
def test_what_a_browser_hides_is_not_read(tmp_path, cell):
    style = "<style>@media print {.screen {display: none}} i, span.key {display: none}</style>"
    series = _read_cells(tmp_path, cell, style)
    assert series.values.tolist() == [100, 101, 102, 103]
    assert ("4 row(s) that the page hides" in str(series.notes)) == ("<tr hidden" in cell)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("<td>{}<br>500</td>", "not a number"),
        ("<td><p>{}</p> <p>500</p></td>", "not a number"),
        ('<td style="visibility:hidden">{}</td><td>7</td>', "no values"),
    ],
)
def test_two_lines_are_not_one_number_and_an_invisible_cell_is_empty(tmp_path, cell, cause):
    with pytest.raises(InputError, match=cause):
        _read_cells(tmp_path, cell)


@pytest.mark.parametrize(
    "before", ["<table><tr><td>Title</td></tr></table>", "<!-- </table> -->", "</body></html>"]
)
@pytest.mark.parametrize("after", ["", "<tr><td>2024-01-01 04:00<td>1", "<tr><td><table></table>"])
def test_a_page_that_is_cut_short_is_refused_whatever_closed_earlier(tmp_path, before, after):
    with pytest.raises(InputError, match="cut short"):
        _read_cells(tmp_path, "<td>{}</td>", before, after)
