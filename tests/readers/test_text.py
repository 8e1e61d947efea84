import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdr_env.errors import InputError
from cdr_env.readers.text import read_text

TEXT = "name: Zürich Süd\nprice: 40 €\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "file.txt"

    def read(data, *arguments, **keywords):
        path.write_bytes(data)
        return read_text(path, 1000, *arguments, **keywords)

    return read


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_files_read_alike(read, encoding, line_end):
    assert read(TEXT.replace("\n", line_end).encode(encoding)) == TEXT


def test_western_code_page_is_read_with_a_warning(read):
    with pytest.warns(UnicodeWarning, match="line 1.*Windows-1252"):
        assert read(TEXT.encode("cp1252")) == TEXT


@pytest.mark.parametrize(
    ("name", "page"), [("Нагрузка", "cp1251"), ("Białystok", "cp1250"), ("電力需要実績", "cp932")]
)
def test_other_code_pages_need_the_encoding_or_a_name(read, name, page):
    text = f"a: 1\nname: {name}\n"
    with pytest.raises(InputError, match=r"line 2.*save it as UTF-8"):
        read(text.encode(page))
    assert read(text.encode(page), page) == text
    assert read(text.encode(page), names=[name]) == text


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"x" * 1001, None, "size limit"),
        (gzip.compress(b"a: 1", mtime=0), None, "binary"),
        (b"a\n\xe9", "utf-8", "line 2.*not valid utf-8"),
        (b"a", "klingon", "unknown encoding"),
        (b"a", "zlib", "unknown encoding"),
    ],
)
def test_refusals(read, data, encoding, message):
    with pytest.raises(InputError, match=message):
        read(data, encoding)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent.yaml", 10)
    with pytest.raises(InputError, match="not a file"):
        read_text(tmp_path, 10)


@pytest.mark.filterwarnings("ignore::UnicodeWarning")
@given(st.binary(max_size=40))
def test_any_bytes_give_clean_text_or_an_input_error(read, data):
    try:
        text = read(data)
    except InputError:
        return
    assert not {"\r", "\0"} & set(text)
