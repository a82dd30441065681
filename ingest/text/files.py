"""Files as bytes and as text, within limits on size and decompression."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import unicodedata
import warnings
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from workbench.model.errors import InputError, WorkbenchWarning

MAX_BYTES = 512 * 2**20
MAX_ARCHIVE_MEMBERS = 10_000

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ESCAPED_TO_WINDOWS = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
_WORKBOOK_PARTS = ("xl/workbook.xml", "xl/workbook.bin", "content.xml")
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)


def read_text(path: str | Path) -> str:
    """Return the text of a plain or gzipped file, or of the only file in a zip archive."""
    return text_of(read_bytes(path), str(path))


def text_of(data: bytes, source: str) -> str:
    """Return the text that `read_bytes` found: decoded, and unpacked if it is an archive."""
    if data.startswith(_OLD_OFFICE):
        raise InputError(
            f"{source} is an Excel 97 workbook, or one with a password.\n"
            "Save it as .xlsx without a password, or as CSV."
        )
    if is_archive(data):
        members = unpack_archive(data, source)
        if len(members) != 1:
            raise InputError(
                f"{source}: the archive holds {len(members)} files where one is expected.\n"
                "Unpack it and name the file to read."
            )
        (data,) = members.values()
    return decode(data, source)


def read_bytes(path: str | Path) -> bytes:
    """Return the content of a file, decompressed if it is gzipped."""
    file = Path(path)
    try:
        if not file.is_file():
            problem = "is not a regular file" if file.exists() else "does not exist"
            raise InputError(f"{path} {problem}.\nCheck the path.")
        if file.stat().st_size > MAX_BYTES:
            raise _too_large(str(path))
        data = file.read_bytes()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} cannot be read: {error}.\nCheck the path and its permissions."
        ) from error
    if data.startswith(b"\x1f\x8b"):
        data = _decompress(data, str(path))
    if not data:
        raise InputError(f"{path} is empty.\nExport or copy the file again.")
    return data


def is_archive(data: bytes) -> bool:
    """Tell whether the bytes are a zip archive."""
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_workbook(data: bytes) -> bool:
    """Tell whether the bytes are an Excel workbook, by a name in the archive's directory."""
    return is_archive(data) and b"xl/workbook.xml" in data


def unpack_archive(data: bytes, source: str, *, workbook: bool = False) -> dict[str, bytes]:
    """Return the files of a zip archive by name, without the hidden ones that macOS adds."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if workbook or _is_content(member)]
            if not workbook and any(m.filename in _WORKBOOK_PARTS for m in members):
                raise InputError(
                    f"{source} is a spreadsheet workbook, and only series and costs are "
                    "read from one, in Excel's .xlsx.\nSave each sheet as CSV."
                )
            _check_members(members, source)
            # Asking for the declared size stops a member that understates it.
            return {
                member.filename: archive.open(member).read(member.file_size + 1)
                for member in members
            }
    except InputError:
        raise
    except _DAMAGE as error:
        raise damaged(source, error) from error


def decode(data: bytes, source: str) -> str:
    """Return text with Unix line ends and composed accents, however it was saved."""
    text = _characters(data, source)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.lstrip("\ufeff"))
    if "\0" in text:
        raise InputError(
            f"{source}, line {line_of(text, text.index(chr(0)))}: a NUL character; "
            "this is not a text file, or it is damaged.\nExport it again as plain text."
        )
    if not text or text.isspace():
        raise InputError(f"{source} is empty.\nExport or copy the file again.")
    # A code fence is blanked rather than cut, so that line numbers stay right.
    if text[:200].lstrip().startswith("```"):
        text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
    return text


def line_of(text: str, offset: int) -> int:
    """Return the line, counted from 1, that holds a character."""
    return text.count("\n", 0, offset) + 1


def _characters(data: bytes, source: str) -> str:
    encoding = _wide_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise damaged(source, error) from error
        line = data.count(b"\n", 0, error.start) + 1
    if b"\0" not in data:
        warnings.warn(
            f"{source}, line {line}: the text is not UTF-8, so its encoding is taken to be the "
            "Western code page (Windows-1252). Numbers are not affected; if names look wrong, "
            "save the file as UTF-8.",
            WorkbenchWarning,
            stacklevel=2,
        )
    return data.decode("utf-8", "surrogateescape").translate(_ESCAPED_TO_WINDOWS)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:16:2], data[1:16:2]
    if len(odd) == 8 and all(even) and not any(odd):
        return "utf-16-le"
    if len(odd) == 8 and all(odd) and not any(even):
        return "utf-16-be"
    return None


def _decompress(data: bytes, source: str) -> bytes:
    chunks, size = [], 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while chunk := stream.read(2**22):
                size += len(chunk)
                if size > MAX_BYTES:
                    raise _too_large(source)
                chunks.append(chunk)
    except InputError:
        raise
    except _DAMAGE as error:
        raise damaged(source, error) from error
    return b"".join(chunks)


def _is_content(member: zipfile.ZipInfo) -> bool:
    path = PurePosixPath(member.filename)
    hidden = "__MACOSX" in path.parts or path.name.startswith(".")
    return not (hidden or member.filename.endswith("/"))


def _check_members(members: list[zipfile.ZipInfo], source: str) -> None:
    if len(members) > MAX_ARCHIVE_MEMBERS:
        raise InputError(
            f"{source}: the archive holds more than {MAX_ARCHIVE_MEMBERS:,} files.\n"
            "Pack only the network's files."
        )
    if sum(member.file_size for member in members) > MAX_BYTES:
        raise _too_large(source)
    # zipfile bounds the output of a read only for these two methods.
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise InputError(
            f"{source}: the archive uses a compression other than Deflate.\n"
            "Unpack it, or pack it again with the default method."
        )


def _too_large(source: str) -> InputError:
    return InputError(
        f"{source} holds more than the limit of {MAX_BYTES // 2**20} MiB.\n"
        "Check that it is the right file; build larger models from tables in Python."
    )


def damaged(source: str, error: Exception | str) -> InputError:
    """Return, for the caller to raise, the error of a file that cannot be unpacked."""
    return InputError(
        f"{source} is damaged or cut short ({error}).\nCopy or export the file again."
    )
