"""From a file's bytes to its sheets. The format is told from the bytes, and never from the name."""

import bz2
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

from compartc.common import limits
from compartc.common.errors import DataError, shorten
from compartc.common.files import decode
from compartc.tables import workbooks
from compartc.tables.frames import parquet_table
from compartc.tables.records import is_json, json_tables
from compartc.tables.sheets import Sheet
from compartc.tables.table import Table
from compartc.tables.text import text_sheet

_COMPRESSED: dict[bytes, Callable[[], Any]] = {
    b"\x1f\x8b": lambda: zlib.decompressobj(16 + zlib.MAX_WBITS),
    b"\xfd7zXZ\x00": lzma.LZMADecompressor,
}
_COMPRESSED |= {b"BZh%d1AY&SY" % level: bz2.BZ2Decompressor for level in range(1, 10)}
_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods", ".parquet")
_JSON_ENDINGS = (".json", ".jsonl", ".ndjson")
_UNPACKING_ERRORS = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def sheets_of(name: str, raw: bytes, *, packed: bool = False) -> list[Sheet | Table]:
    """The sheets of a workbook, the files in a zip archive, or the one table of any other file."""
    try:
        for mark, unpack in _COMPRESSED.items():
            if raw.startswith(mark) and not packed:
                raw = _unpacked(raw, unpack)
                _check_unpacked(name, len(raw), limits.TABLE_BYTES)
                return sheets_of(name, raw, packed=True)
        if raw.startswith(b"PK\x03\x04"):
            return _zip_sheets(name, raw, packed)
    except _UNPACKING_ERRORS as error:
        raise DataError(f"cannot unpack {name}: {shorten(error, 200)}") from None
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        return _workbook(name, raw, workbooks.xls_sheets)
    if raw.startswith(b"PAR1"):
        return [parquet_table(name, raw)]
    text = decode(raw)
    return [*json_tables(name, text)] if is_json(text) else [text_sheet(name, text)]


def _unpacked(raw: bytes, decompressor: Callable[[], Any]) -> bytes:
    """Stream by stream, since `bz2.open` and `lzma.open` stop in silence at a later one that is damaged."""
    parts, room = [], limits.TABLE_BYTES + 1
    while raw and room:
        stream = decompressor()
        parts.append(stream.decompress(raw, room))
        if (room := room - len(parts[-1])) and not stream.eof:
            raise EOFError("it is cut short")
        raw = stream.unused_data.lstrip(b"\0")
    return b"".join(parts)


def _check_unpacked(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise DataError(f"{name} unpacks to more than {limit >> 20} MiB; keep only what the model reads")


def _workbook(name: str, raw: bytes, read: Callable[[str, bytes], list[Sheet]]) -> list[Sheet | Table]:
    try:
        return list(read(name, raw))
    except DataError:
        raise
    except Exception as error:  # the libraries let through whatever their zip and XML readers raise
        raise DataError(f"cannot read {name} as a workbook: {shorten(error, 200)}") from None


def _zip_sheets(name: str, raw: bytes, packed: bool) -> list[Sheet | Table]:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    members, size = archive.namelist(), sum(member.file_size for member in archive.infolist())
    if "[Content_Types].xml" in members or "content.xml" in members:
        _check_unpacked(name, size, 4 * limits.TABLE_BYTES)
        return _workbook(name, raw, workbooks.ods_sheets if "content.xml" in members else workbooks.xlsx_sheets)
    files = [
        member for member in members if not member.endswith("/") and not PurePosixPath(member).name.startswith(".")
    ]
    tables = [member for member in files if member.lower().endswith(_TABLE_ENDINGS)]
    if all(re.search("readme|licen[cs]e", member.lower()) for member in tables):  # beside others, JSON is metadata
        tables += [member for member in files if member.lower().endswith(_JSON_ENDINGS)]
    tables = tables or files
    if packed:
        raise DataError(f"{name} holds an archive within an archive; unpack it")
    _check_unpacked(name, sum(archive.getinfo(member).file_size for member in tables), limits.TABLE_BYTES)
    found: list[Sheet | Table] = []
    for member in tables:
        for part in sheets_of(f"{member} in {name}", archive.read(member), packed=True):
            if isinstance(part, Sheet):
                found.append(replace(part, title=part.title or member))
            else:
                found.append(replace(part, reading=replace(part.reading, sheet=part.reading.sheet or member)))
    return found
