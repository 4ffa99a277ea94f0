"""A table with its header found, whose columns are read as numbers or labels.

A column keeps each distinct cell once, and whatever reads it works on those. That makes a long table quick to read.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.common.axes import Axis
from compartc.common.errors import DataError, quote, suggest
from compartc.tables import cells
from compartc.tables.cells import Cell, cell_text
from compartc.tables.censoring import split_censored
from compartc.tables.labels import Matcher, NotALabel, labels_found, match_labels
from compartc.tables.reading import Reading

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Column:
    heading: str  # "" where it has none
    pool: Sequence[Cell] | Floats  # may hold cells of other rows and columns too; in an array, NaN is an empty cell
    codes: np.ndarray  # each row's place in the pool
    origin: str = ""  # the heading in the file, if `names` made this column of a part of that one

    @cached_property
    def _factors(self) -> tuple[list[Cell], Ints, Ints]:
        if len(self.pool) <= len(self.codes):  # so counting is quicker than sorting
            first = np.full(len(self.pool), len(self.codes))
            np.minimum.at(first, self.codes, np.arange(len(self.codes)))
            order = np.argsort(first)
            used = order[: np.count_nonzero(first < len(self.codes))]
            return self._from_pool(used), first[used], np.argsort(order)[self.codes]
        used, first, inverse = np.unique(self.codes, return_index=True, return_inverse=True)
        order = np.argsort(first)
        return self._from_pool(used[order]), first[order], np.argsort(order)[inverse]

    @property
    def distinct(self) -> list[Cell]:
        """In the order of their first appearance."""
        return self._factors[0]

    @property
    def first_rows(self) -> Ints:
        return self._factors[1]

    @property
    def which(self) -> Ints:
        """Each row's place in `distinct`."""
        return self._factors[2]

    def cell(self, row: int) -> Cell:
        return self._from_pool(self.codes[row : row + 1])[0]

    def cells(self) -> list[Cell]:
        return self._from_pool(self.codes)

    def _from_pool(self, codes: np.ndarray) -> list[Cell]:
        if isinstance(self.pool, np.ndarray):
            return ["" if value != value else value for value in self.pool[codes].tolist()]
        return [self.pool[code] for code in codes.tolist()]

    def take(self, rows: np.ndarray) -> Column:
        return replace(self, codes=self.codes[rows])


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    columns: list[Column]
    row_numbers: Ints  # as an editor or a spreadsheet shows them
    reading: Reading
    semicolons: bool = False  # where those separate cells, 1.200 is as likely a thousand and more
    row_names: Column | None = None  # a DataFrame's unnamed index of integers, unless it is the default one
    numbered: bool = False  # whether the headings are only a DataFrame's default ones
    recode: Mapping[Cell, Cell] = field(default_factory=dict)  # for the columns that are read as numbers

    def __len__(self) -> int:
        return len(self.row_numbers)

    @cached_property
    def headings(self) -> list[str]:
        return [column.heading for column in self.columns]

    @property
    def has_header(self) -> bool:
        return any(self.headings)

    @cached_property
    def _matcher(self) -> Matcher:
        return Matcher(self.headings)

    def find(self, name: str) -> int | None:
        found = self._matcher.all(name) if name else []
        if len(found) > 1 and any(self.columns[c].cells() != self.columns[found[0]].cells() for c in found):
            raise DataError(f"{self.name} has {len(found)} columns named {quote(name)}; keep one")
        if not found and (numbered := re.fullmatch(r"column ([1-9][0-9]{0,5})", name)):
            column = int(numbered[1]) - 1  # as messages name one that has no heading
            return column if self.headings[column : column + 1] == [""] else None
        return found[0] if found else None

    def require(self, name: str) -> int:
        if (column := self.find(name)) is None:
            raise DataError(f"{self.name} has no column {quote(name)}; {self.nearest(name)}")
        return column

    def nearest(self, name: str) -> str:
        return suggest(name, filter(None, self.headings)) if self.has_header else "it has no header row"

    def label_column(self, named: int, axis: Axis) -> int:
        """The column that is named after the axis, unless it holds no label and just one other holds them all."""
        if not axis.written_labels or labels_found(self.columns[named].distinct, axis):
            return named
        holding = [c for c, column in enumerate(self.columns) if labels_found(column.distinct, axis) == axis.size]
        return holding[0] if len(holding) == 1 and not all(map(cells.is_number, axis.labels)) else named

    def take(self, rows: np.ndarray) -> Table:
        if rows.dtype == bool and rows.all():
            return self
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            row_numbers=self.row_numbers[rows],
            row_names=self.row_names and self.row_names.take(rows),
        )

    def fault(self, row: int, column: int, complaint: str) -> DataError:
        """An error about the cell at positions counted from 0."""
        heading = self.columns[column].origin or self.headings[column]
        cell, where = self.columns[column].cell(row), quote(heading) if heading else None
        shown = quote(cell_text(cell)) if cell != "" else "the empty cell"
        return DataError(f"{self.name}, row {self.row_numbers[row]}, column {where or column + 1}: {shown} {complaint}")

    def use(self, column: int) -> Column:
        """A column that goes into the result."""
        self.reading.columns[self.title(column)] = None
        return self.columns[column]

    def title(self, column: int) -> str:
        return self.columns[column].origin or self.headings[column] or f"column {column + 1}"

    def convert(self, column: int, read: Callable[[Cell], T]) -> list[T]:
        """The value of each distinct cell."""
        values = []
        try:
            for cell in self.columns[column].distinct:
                values.append(read(cell))
        except cells.BadCell as complaint:
            raise self.fault(int(self.columns[column].first_rows[len(values)]), column, str(complaint)) from None
        return values

    @cached_property
    def _shown_decimal_sign(self) -> str | None:
        return cells.decimal_sign(cell for column in self.columns for cell in column.distinct)

    @cached_property
    def _has_commas(self) -> bool:
        pools = {id(column.pool): column.pool for column in self.columns if isinstance(column.pool, list)}
        return any(isinstance(cell, str) and "," in cell for pool in pools.values() for cell in pool)

    def decimal_sign(self, column: int, *, counts: bool = False, bounds: bool = False) -> str | None:
        if not (self.semicolons or self._has_commas):
            return "."
        found = [*map(cells.bound_of, self.columns[column].distinct)] if bounds else self.columns[column].distinct
        if not any(map(cells.is_ambiguous, found)):
            return "."
        if sign := cells.decimal_sign(found):
            return sign
        if not self.semicolons and not any("," in str(cell) for cell in found):
            return self._shown_decimal_sign or "."
        return self._shown_decimal_sign or (cells.decimal_sign_of_counts(found) if counts else None)

    def signs(self, column: int) -> np.ndarray | None:
        """Each row's sign of censoring, or None if no cell has one."""
        found = self.columns[column]
        if isinstance(found.pool, np.ndarray) and not self.recode:
            return None
        meant = [self.recode.get(cells.code_of(c), c) for c in found.distinct] if self.recode else found.distinct
        signs = [(split_censored(cell) or (0,))[0] for cell in meant]
        return np.array(signs, np.int8)[found.which] if any(signs) else None

    def numbers(self, column: int, *, missing_ok: bool = False, counts: bool = False, bounds: bool = False) -> Floats:
        """With `bounds` a censored cell gives its bound, and without it is an error."""
        found = self.use(column)
        if isinstance(found.pool, np.ndarray) and not self.recode:
            values = found.pool[found.codes]
        else:
            sign = self.decimal_sign(column, counts=counts, bounds=bounds)
            recoded = {cell for cell in found.distinct if cells.code_of(cell) in self.recode} if self.recode else set()

            def read(cell: Cell) -> float:
                meant, decimal = (self.recode[cells.code_of(cell)], ".") if cell in recoded else (cell, sign)
                try:
                    return cells.read_number(cells.bound_of(meant) if bounds else meant, decimal)
                except cells.NotANumber as complaint:
                    advice = cells.recode_advice(cell, missing_ok=missing_ok, censorable=bounds)
                    raise cells.BadCell(f"{complaint}; {advice}") from None

            values = np.array(self.convert(column, read), float)[found.which]
            if recoded:
                self.reading.recoded += int(np.array([cell in recoded for cell in found.distinct])[found.which].sum())
        if not missing_ok and np.isnan(values).any():
            raise self.fault(int(np.isnan(values).argmax()), column, "must be a number; it cannot be missing")
        return values

    def positions(self, column: int, axis: Axis) -> Ints:
        """Each row's position on the axis, or SKIPPED."""
        found = self.use(column)
        self.convert(column, lambda cell: None if cell_text(cell) in axis.positions else cells.refuse_formula(cell))
        try:
            return match_labels(found.distinct, axis, self.reading, "rows", self.title(column))[found.which]
        except NotALabel as complaint:
            raise self.fault(int(found.first_rows[complaint.index]), column, str(complaint)) from None


def is_frame(source: object) -> bool:
    return hasattr(source, "columns") and hasattr(source, "reset_index")
