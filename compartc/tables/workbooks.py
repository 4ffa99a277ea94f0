"""Reading spreadsheets: .xlsx, .xls and .ods."""

import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from compartc.common import limits
from compartc.tables.cells import Cell, as_cell
from compartc.tables.sheets import Sheet, check_size, collect_sheet

Rows = Iterable[tuple[int, Sequence[Cell]]]
_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{space}:1.0}}" for space in ("office", "style", "table", "text")
)


def _sheet(name: str, rows: Rows, title: str, *, hidden: bool) -> Sheet:
    return replace(
        collect_sheet(name, (([number], [_trimmed(row)]) for number, row in rows)), title=title, hidden=hidden
    )


def _trimmed(row: Sequence[Cell]) -> Sequence[Cell]:
    """A format may reach far past the last value."""
    return row[: len(row) - sum(1 for _ in itertools.takewhile(lambda cell: cell == "", reversed(row)))]


def xlsx_sheets(name: str, raw: bytes) -> list[Sheet]:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(raw))
    parts = {member: archive.read(member) for member in archive.namelist() if member.endswith(".xml")}
    has_formulas = any(re.search(rb"<(\w+:)?f[ >/]", part) for part in parts.values())
    asks_to_compute = any(re.search(rb'fullCalcOnLoad="(1|true)"', part) for part in parts.values())
    listed = len(re.findall(rb"<(?:\w+:)?sheet ", parts.get("xl/workbook.xml", b"")))
    listed -= sum(bool(re.fullmatch(r"xl/chartsheets/[^/]*", member)) for member in parts)
    for member, part in parts.items():
        if "worksheets/" in member:
            _check_order(part)
    del parts
    warnings.filterwarnings("ignore", module="openpyxl")  # about styles; undoing this would race with other threads
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only).worksheets if wanted else None
        for data_only, wanted in ((True, True), (False, has_formulas))
    )
    assert values is not None
    if len(values) < listed:  # openpyxl passes over a sheet whose part is not there
        raise ValueError(f"it lists {listed} sheets, but holds only {len(values)}")
    for sheet in (*values, *(formulas or ())):
        sheet.reset_dimensions()  # the stored size may be out of date
    return [
        _sheet(
            name,
            _with_formulas(sheet, formulas[n], asks_to_compute) if formulas else _xlsx_rows(sheet),
            sheet.title,
            hidden=sheet.sheet_state != "visible",
        )
        for n, sheet in enumerate(values)
    ]


def _check_order(part: bytes) -> None:
    """openpyxl drops a row or a cell that is stored out of its order."""
    before = (0, 0, b"")
    for found in re.finditer(rb'<(?:\w+:)?c r="([A-Z]+)([0-9]+)"', part):
        if (place := (int(found[2]), len(found[1]), found[1])) <= before:
            cell = (found[1] + found[2]).decode()
            raise ValueError(f"the cell {cell} is stored out of order; open the file in a spreadsheet, and save it")
        before = place


def _xlsx_rows(sheet: Any) -> Rows:
    return ((number, [*map(as_cell, row)]) for number, row in enumerate(sheet.iter_rows(values_only=True), 1) if row)


def _with_formulas(values: Any, formulas: Any, asks_to_compute: bool) -> Rows:
    """A formula that was never computed stands as its text, which is refused where it is read.

    openpyxl stores no result for one. XlsxWriter stores 0 for each, and asks the spreadsheet to compute them all.
    """

    def paired() -> Iterator[tuple[int, list[tuple[Any, Any]]]]:
        for number, rows in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
            yield number, list(zip(*rows, strict=True))

    results = (value.value for _, row in paired() for value, written in row if written.data_type == "f")
    zeros_stand_in = asks_to_compute and not any(results)

    def cell(value: Any, written: Any) -> Cell:
        lacking = (value.value is None and value.data_type != "str") or (zeros_stand_in and value.value == 0)
        if written.data_type == "f" and lacking:
            return text if re.match(r"=[\w(]", text := str(getattr(written.value, "text", written.value))) else "=(...)"
        return as_cell(value.value)

    return ((number, [cell(*pair) for pair in row]) for number, row in paired())


def xls_sheets(name: str, raw: bytes) -> list[Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), ragged_rows=True)

    def cell(stored: Any) -> Cell:
        if stored.ctype == xlrd.XL_CELL_DATE:
            return as_cell(xlrd.xldate_as_datetime(stored.value, book.datemode))
        if stored.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[stored.value])
        return as_cell(bool(stored.value) if stored.ctype == xlrd.XL_CELL_BOOLEAN else stored.value)

    return [
        _sheet(
            name, enumerate(([*map(cell, row)] for row in sheet.get_rows()), 1), sheet.name, hidden=sheet.visibility > 0
        )
        for sheet in book.sheets()
    ]


def ods_sheets(name: str, raw: bytes) -> list[Sheet]:
    """Not with odfpy, which prints an error in the XML and returns the rows before it."""
    content = zipfile.ZipFile(io.BytesIO(raw)).read("content.xml")
    if b"<!ENTITY" in content:
        raise ValueError("it declares XML entities, which no spreadsheet does")
    document = ElementTree.fromstring(content)
    hiding = {
        style.get(f"{_STYLE}name")
        for style in document.iter(f"{_STYLE}style")
        if any(properties.get(f"{_TABLE}display") == "false" for properties in style)
    }
    return [
        _sheet(
            name,
            _ods_rows(name, sheet.iter(f"{_TABLE}table-row")),
            sheet.get(f"{_TABLE}name", ""),
            hidden=sheet.get(f"{_TABLE}style-name") in hiding,
        )
        for sheet in document.iterfind(f"{_OFFICE}body/{_OFFICE}spreadsheet/{_TABLE}table")
    ]


def _ods_rows(name: str, rows: Iterable[ElementTree.Element]) -> Rows:
    """Equal neighbours are stored once with their count, and empty ones pad a sheet to its full size."""
    number = 1
    for row in rows:
        cells: list[Cell] = []
        empty = 0
        for stored in (child for child in row if child.tag.endswith("table-cell")):
            cell, count = _ods_cell(stored), int(stored.get(f"{_TABLE}number-columns-repeated", 1))
            if cell == "":
                empty += count
            else:
                check_size(name, len(cells) + empty + count)
                cells += [*[""] * empty, *[cell] * count]
                empty = 0
        repeats = int(row.get(f"{_TABLE}number-rows-repeated", 1))
        yield from ((number + n, cells) for n in range(min(repeats, limits.TABLE_CELLS + 1) if cells else 0))
        number += repeats


def _ods_cell(stored: ElementTree.Element) -> Cell:
    shown = " ".join(map(_ods_text, stored.iterfind(f"{_TEXT}p"))).strip()
    kind, value, text = (stored.get(f"{_OFFICE}{key}") for key in ("value-type", "value", "string-value"))
    if date := stored.get(f"{_OFFICE}date-value"):
        return datetime.datetime.fromisoformat(date)
    # pandas 2.1 gives text and truth values an `office:value` too.
    if value and kind not in ("string", "boolean") and not shown.startswith(("#", "Err:")):
        return as_cell(float(value))
    if f"{_TABLE}formula" in stored.attrib and not len(stored) and text is None:
        return "=(...)"
    return shown or text or value or ""


def _ods_text(element: ElementTree.Element) -> str:
    own = {f"{_TEXT}s": " ", f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}.get(element.tag, element.text or "")
    spaces = min(int(element.get(f"{_TEXT}c", 1)), 100)
    return own * spaces + "".join(_ods_text(child) + (child.tail or "") for child in element)
