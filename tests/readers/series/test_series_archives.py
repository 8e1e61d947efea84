"""Series that come packed."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pandas as pd
import pytest

from cdr_env.errors import InputError
from cdr_env.readers.series import read_series, sheets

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
        (zipped(TEXT, "more.csv"), "holds 2 files"),
        (zipped(b"", "mimetype", "content.xml"), "an .ods workbook; save it as"),
        (zipped(b"", "xl/workbook.bin"), "an .xlsb workbook; save it as"),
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
