"""A table as a user names it: its source with the keys that say how to read it, and the choice among its sheets."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from compartc.common.errors import DataError, listing, quote, suggest
from compartc.common.files import read_table_bytes
from compartc.tables import cells
from compartc.tables.cells import cell_text
from compartc.tables.dates import is_date
from compartc.tables.formats import sheets_of
from compartc.tables.frames import as_frame, frame_table
from compartc.tables.header import Expected, table_of
from compartc.tables.keys import TableKeys
from compartc.tables.labels import Matcher
from compartc.tables.reading import Reading
from compartc.tables.sheets import Sheet
from compartc.tables.table import Table

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class TableSource:
    """What `compartc.table` gives. Its header is found only once a model says what to look for."""

    name: str
    sheets: list[Sheet | Table]
    keys: TableKeys = field(default_factory=TableKeys)

    def __repr__(self) -> str:
        return f"<table from {self.name}>"

    def read(self, expected: Expected, read: Callable[[Table], T]) -> tuple[T, Reading]:
        """Reads the sheet that was named, or else the first visible one that fits."""
        keys = self.keys
        named = [keys.column, keys.names, keys.values, *keys.where, *keys.columns.values()]
        named += keys.time.values() if isinstance(keys.time, Mapping) else [keys.time]
        words = expected.words | Expected.of(list(filter(None, named))).words
        expected = replace(expected, words=words, column=keys.column)
        sheets = self._candidates()
        if len(sheets) == 1:
            return self._read(sheets[0], expected, read)
        hits = {sheet: expected.most_hits(sheet) - (not _has_values(sheet)) for sheet in sheets}
        results: dict[Sheet | Table, tuple[T, Reading] | DataError] = {}
        for sheet in sorted(sheets, key=lambda sheet: (_is_hidden(sheet), -hits[sheet])):
            try:
                results[sheet] = self._read(sheet, expected, read)
            except DataError as error:
                if hits[sheet] == max(hits.values()):  # it has the right columns, so its fault must not hide it
                    results[sheet] = error
        chosen, *others = results
        result, titles = results[chosen], listing(quote(_title(sheet)) for sheet in others)
        if isinstance(result, DataError):
            raise type(result)(f"{result}" + f" (or name another sheet with 'sheet:', such as {titles})" * bool(others))
        if others or _is_hidden(chosen):
            what = f"the {'hidden ' * _is_hidden(chosen)}sheet {quote(_title(chosen))} is read"
            also = f", but {titles} would fit too" * bool(others)
            result[1].doubt("sheet", f"{self.name}: {what}{also}; name the one that is meant with 'sheet:'")
        return result

    def _candidates(self) -> list[Sheet | Table]:
        sheets, titles = self.sheets, [_title(sheet) for sheet in self.sheets]
        if self.keys.sheet is not None:
            if not any(titles):
                raise DataError(f"{self.name} has no sheets; remove 'sheet'")
            if (position := Matcher(titles).position(self.keys.sheet)) is None:
                raise DataError(
                    f"{self.name} has no sheet {quote(self.keys.sheet)}; {suggest(self.keys.sheet, titles)}"
                )
            sheets = [sheets[position]]
        if not (sheets := [sheet for sheet in sheets if len(sheet)]):
            raise DataError(f"{self.name} is empty" + f" in its sheet {quote(self.keys.sheet)}" * bool(self.keys.sheet))
        return sheets

    def _read(self, sheet: Sheet | Table, expected: Expected, read: Callable[[Table], T]) -> tuple[T, Reading]:
        reading = Reading(self.name, _title(sheet) or None)
        name = f"{self.name} (sheet {quote(reading.sheet)})" if len(self.sheets) > 1 else self.name
        table = sheet if isinstance(sheet, Table) else table_of(sheet, name, reading, expected)
        return read(replace(table, name=name, reading=reading, recode=self.keys.recode or table.recode)), reading


def _title(sheet: Sheet | Table) -> str:
    return (sheet.title if isinstance(sheet, Sheet) else sheet.reading.sheet) or ""


def _has_values(sheet: Sheet | Table) -> bool:
    return isinstance(sheet, Table) or any(cells.is_number(cell) or is_date(cell) for cell in sheet.pool)


def _is_hidden(sheet: Sheet | Table) -> bool:
    return isinstance(sheet, Sheet) and sheet.hidden


def open_table(source: object) -> TableSource:
    """From a path, a DataFrame, a Series, an xarray object or a dict of columns."""
    if isinstance(source, TableSource):
        return source
    if isinstance(source, str | os.PathLike):
        return parse_table(os.fspath(source), read_table_bytes(source))
    name = "the dict" if isinstance(source, dict) else "the DataFrame"
    return TableSource(name, [frame_table(name, as_frame(source))])


def parse_table(name: str, raw: bytes) -> TableSource:
    return TableSource(name, sheets_of(name, raw))


def rows_where(table: Table, where: Mapping[str, tuple[str, ...]]) -> np.ndarray:
    """Whether each row is kept."""
    kept = np.ones(len(table), bool)
    for heading, values in where.items():
        column = table.use(table.require(heading))
        texts = [cell_text(cell) for cell in column.distinct]
        matcher, wanted = Matcher(texts), np.zeros(len(texts), bool)
        for value in values:
            wanted[found := matcher.all_alike(value)] = True
            if not found:
                lacking = f"{table.name} has no row whose {quote(heading)} is {quote(value)}; {suggest(value, texts)}"
                table.reading.doubt("where", lacking)
        if not wanted.any():
            raise DataError(lacking)
        kept &= wanted[column.which]
    if not kept.any():
        raise DataError(f"{table.name} has no row that meets all of 'where' at once; loosen one of {listing(where)}")
    table.reading.skip("left out by 'where'", int((~kept).sum()))
    return kept
