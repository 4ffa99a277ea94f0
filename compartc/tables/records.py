"""Reading JSON and JSON Lines."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from compartc.common.errors import DataError, quote
from compartc.tables.cells import Cell, as_cell
from compartc.tables.reading import Reading
from compartc.tables.sheets import check_size, collect_sheet
from compartc.tables.table import Column, Table

_FORMS = 'write a list of records such as [{"date": "2024-01-02", "cases": 3}], or one record on each line'
_ASIDES = re.compile(r"(?:\s+|(?://|#|```).*)*+")  # between documents: comments, and Markdown's fences
_BEGINNING = re.compile(r'\[\s*[\[{]|\[\s*\]\s*$|\{\s*["}]')


def _past_asides(text: str, at: int) -> int:
    return found.end() if (found := _ASIDES.match(text, at)) else at


def is_json(text: str) -> bool:
    """A heading or a title may begin with a bracket too, but not with these."""
    return bool(_BEGINNING.match(text, _past_asides(text, 0)))


def is_json_lines(text: str) -> bool:
    return bool(re.match(r"\s*\{.*\}[ \t]*\n\s*\{", text))


def json_tables(name: str, text: str) -> list[Table]:
    """Each list of records in an object is a sheet, with its key for a title."""
    try:
        documents = list(_documents(name, text))
        found = list(_lists(documents[0], "")) if len(documents) == 1 else [("", documents)]
        if not found and isinstance(documents[0], dict) and not any(map(_is_nested, documents[0].values())):
            found = [("", documents)]  # JSON Lines with one line
        if not found:
            raise DataError(f"{name} is JSON, but holds no table; {_FORMS}")
        return [_table(name, title, records) for title, records in found]
    except json.JSONDecodeError as error:
        raise DataError(f"{name}, line {error.lineno}: this is not valid JSON; {error.msg.lower()}") from None
    except RecursionError:
        raise DataError(f"{name} is nested too deeply to be a table; {_FORMS}") from None


def _documents(name: str, text: str) -> Iterator[Any]:
    def record(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):  # json would keep the last in silence
            seen: set[str] = set()
            for key, _ in pairs:
                if key in seen:
                    raise DataError(f"{name} has the key {quote(key)} twice in one record; keep one")
                seen.add(key)
        return found

    decoder, at = json.JSONDecoder(object_pairs_hook=record, parse_int=float), 0
    while (at := _past_asides(text, at)) < len(text):
        document, at = decoder.raw_decode(text, at)
        yield document


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list)


def _lists(value: Any, title: str) -> Iterator[tuple[str, list[Any]]]:
    if isinstance(value, list):
        if value and isinstance(value[0], dict):
            yield title, value
        elif len(value) > 1 and all(isinstance(row, list) and len(row) == len(value[0]) for row in value):
            headings = value[0]
            if all(isinstance(heading, str) for heading in headings) and len(set(headings)) == len(headings):
                yield title, [dict(zip(headings, row, strict=True)) for row in value[1:]]
    elif isinstance(value, dict):
        lengths = {len(v) if isinstance(v, list) and not any(map(_is_nested, v)) else 0 for v in value.values()}
        if len(lengths) == 1 and lengths != {0}:  # a list for each column
            yield title, [dict(zip(value, row, strict=True)) for row in zip(*value.values(), strict=True)]
        for key, inner in value.items():
            yield from _lists(inner, f"{title}.{key}" if title else key)


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Cell]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key.strip(), as_cell(value)


def _table(name: str, title: str, records: list[Any]) -> Table:
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise DataError(f"{name}: item {number} of its list is not a record; {_FORMS}")
    rows = [dict(_flat(record)) for record in records]
    headings = list(dict.fromkeys(key for row in rows for key in row))
    check_size(name, len(rows) * len(headings))
    sheet = collect_sheet(name, (([n], [[row.get(key, "") for key in headings]]) for n, row in enumerate(rows, 1)))
    columns = [
        Column(heading, sheet.pool, sheet.column(c, np.arange(len(sheet)))) for c, heading in enumerate(headings)
    ]
    return Table(name, columns, sheet.row_numbers, Reading(name, title or None))
