import gzip
import io
import unicodedata
import zipfile

import pytest

from workbench.ingest.text import files
from workbench.ingest.text.files import decode, read_text, unpack_archive
from workbench.model.errors import InputError, WorkbenchWarning

TEXT = "name,value\nZürich,1\n"


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        *(
            TEXT.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")
        ),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        unicodedata.normalize("NFD", TEXT).encode(),
        gzip.compress(TEXT.encode("utf-16"), mtime=0),
        zipped({"a.csv": TEXT, "__MACOSX/._a.csv": b"\0\1"}),
    ],
    ids=lambda data: data[:6].hex(),
)
def test_every_way_of_saving_gives_the_same_text(tmp_path, data):
    path = tmp_path / "données (1).CSV"
    path.write_bytes(data)
    assert read_text(path) == TEXT


def test_a_windows_code_page_is_read_with_a_warning_that_names_the_line():
    with pytest.warns(WorkbenchWarning, match="a.csv, line 2: .*UTF-8"):
        assert decode(TEXT.encode("cp1252"), "a.csv") == TEXT


def test_a_code_fence_keeps_line_numbers():
    assert decode(b"```csv\na\n```\n", "a") == "\na\n\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (b" \n", "is empty"),
        (b"a\nb\0\xff", "line 2: a NUL"),
        (gzip.compress(b"x" * 1000, mtime=0)[:-9], "cut short"),
        (zipped({"a": "1"})[:-5], "cut short"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
        (zipped({"a": "1", "b": "2"}), "holds 2 files"),
        (zipped({"xl/workbook.xml": "1"}), "Save each sheet as CSV"),
        (zipped({"a": "1"}, zipfile.ZIP_BZIP2), "Deflate"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files_are_refused_with_the_cause(tmp_path, data, cause):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a")


def test_paths_that_are_no_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="not a regular file"):
        read_text(tmp_path)


def test_a_file_beyond_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 512 MiB"):
        read_text(tmp_path / "large")


def test_decompression_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 2**20)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"0" * 2**23, mtime=0))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_text(tmp_path / "a.gz")
    with pytest.raises(InputError, match="limit of 1 MiB"):
        unpack_archive(zipped({"a": "0" * 600_000, "b": "0" * 600_000}), "a.zip")
