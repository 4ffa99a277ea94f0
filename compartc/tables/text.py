"""Reading CSV and similar text."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from compartc.common.errors import DataError
from compartc.tables.sheets import Sheet, collect_sheet

_SEPARATORS = "\t;|,"  # the comma last, since it may be a decimal sign
_BLOCK, _BATCH = 1 << 20, 256  # characters, and rows
_END = "\ud800"  # a last line that no decoded text holds: a quote that is left open swallows it


def text_sheet(name: str, text: str) -> Sheet:
    formats = "use CSV, TSV, Excel, OpenDocument, Parquet or JSON"
    if other := re.match(r"(?i)\s*(?:(%PDF-)|<(?:\?xml|!doctype|html|table)\b)", text):
        raise DataError(f"{name} is {'a PDF' if other[1] else 'a web page or XML'}, whatever its name; {formats}")
    if "\x00" in text:
        raise DataError(f"{name} is not a table that compartc reads, as it holds a NUL byte; {formats}")
    try:
        if declared := re.match(r'"?sep=([^\w"\n])"?[,; ]*(?=\n|$)', text):
            separator, text = declared[1], text[declared.end() :]
        else:
            separator = _separator(_lines(text))
        if "#" in text:  # a quote in a comment must not open a cell that swallows the lines below
            text = re.sub(r"(?m)^[^\S\n]*#.*", lambda comment: comment[0].replace('"', ""), text)
        sheet = collect_sheet(name, _batches(name, _lines(text.removesuffix("\n") + "\n"), separator))
        if separator == " " and '" "' not in text and len(text) < _BLOCK:
            with suppress(DataError, csv.Error):
                sheet = replace(sheet, lines=collect_sheet(name, _batches(name, _lines(text + "\n"), "\t")))
    except csv.Error as error:
        raise DataError(f"cannot read {name}: {error}; look for a quote that is not closed") from None
    return replace(sheet, semicolons=separator == ";")


def _lines(text: str) -> Iterator[str]:
    """A block at a time, since a list of all lines takes several times the memory of the text."""
    return itertools.chain.from_iterable(_blocks(text))


def _blocks(text: str) -> Iterator[io.StringIO]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield io.StringIO(text[start:end], newline="\n")
        start = end


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (re.sub(r"\s+", " ", line.strip()) + "\n" * line.endswith("\n") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _batches(name: str, lines: Iterable[str], separator: str) -> Iterator[tuple[Iterable[int], list[list[str]]]]:
    """Rows with the numbers of their lines."""
    reader, before = _reader(itertools.chain(lines, [_END]), separator), 0
    while rows := list(itertools.islice(reader, _BATCH)):
        last = reader.line_num  # type: ignore[attr-defined]
        numbers: Iterable[int] = range(before + 1, last + 1)
        if last - before > len(rows):
            numbers = list(_spanning_numbers(name, rows, before + 1, separator))
        if rows[-1]:
            rows[-1][-1] = rows[-1][-1].removesuffix(_END)
        yield numbers, rows
        before = last


def _spanning_numbers(name: str, rows: list[list[str]], number: int, separator: str) -> Iterator[int]:
    """Where quoted cells run over several lines."""
    for cells in rows:
        more = sum(cell.count("\n") for cell in cells)
        if more and (more > 1 if cells[-1].endswith(_END) else _holds_rows(cells, separator)):
            raise DataError(f"{name}, row {number}: a quote opens a cell that swallows later rows; remove it")
        yield number
        number += 1 + more


def _holds_rows(cells: list[str], separator: str) -> bool:
    inner = [line for cell in cells for line in cell.split("\n")[1:]]
    looks_like_rows = (line[:1].isdigit() and line.count(separator) == len(cells) - 1 for line in inner)
    return len(cells) > 1 and bool(inner) and all(looks_like_rows)


def _separator(lines: Iterable[str]) -> str:
    """The separator that cuts most of the first lines into the same number of cells."""
    content = (line for line in lines if line.strip() and not line.lstrip().startswith("#"))
    sample = [line[:100_000] for line in itertools.islice(content, 60)]
    scores = {}
    for separator in _SEPARATORS + " ":
        widths = Counter(len(cells) for line in sample for cells in _reader([line], separator) if len(cells) > 1)
        scores[separator] = max(widths.values(), default=0), widths.total()
    for separator in _SEPARATORS:
        if scores[separator][1] > len(sample) / 2 and (separator != "," or scores[","][1] >= scores[" "][0] - 1):
            return separator
    return max(scores, key=lambda separator: scores[separator])
