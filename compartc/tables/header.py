"""Finding the row that names the columns, below any titles and comments."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from compartc.common.arrays import Ints
from compartc.common.errors import DataError, listing
from compartc.tables import cells, dates
from compartc.tables.cells import Cell, cell_text
from compartc.tables.closing_rows import NOTES, is_wording
from compartc.tables.labels import fold
from compartc.tables.reading import Reading
from compartc.tables.sheets import Sheet, check_size
from compartc.tables.table import Column, Table

_SEARCHED_ROWS = 200
Row = list[Cell]


@dataclass(frozen=True)
class Expected:
    """What helps to tell the header from a title, and the wanted sheet from the others."""

    words: frozenset[str]
    axes: frozenset[str] = frozenset()  # the words that head a column of labels, and stand in no row
    times: bool = False  # whether dates may run across the columns
    listed: bool = False  # whether the words may stand down the side, each beside its value
    column: str | None = None  # the one that is asked for, which a year or a date may head

    @classmethod
    def of(cls, words: Sequence[str], axes: Sequence[str] = (), *, times: bool = False) -> "Expected":
        return cls(frozenset(map(fold, (*words, *axes))), frozenset(map(fold, axes)) - set(map(fold, words)), times)

    def hits(self, row: Sequence[Cell]) -> int:
        texts = [cell for cell in row if isinstance(cell, str) and fold(cell.lstrip("# ")) in self.words]
        return len({fold(text.lstrip("# ")) for text in texts if not _is_value(text)})

    def most_hits(self, sheet: Sheet | Table) -> int:
        return self.hits(sheet.headings) if isinstance(sheet, Table) else max(map(self.hits, _top(sheet)))


def _top(sheet: Sheet) -> list[Row]:
    return [sheet.row(row) for row in range(min(len(sheet), _SEARCHED_ROWS))]


def time_headings(row: Sequence[Cell]) -> list[int]:
    """The columns that are headed by dates or by evenly spaced years, if there are two or more."""
    dated = [column for column, cell in enumerate(row) if dates.is_date(cell)]
    if len(dated) > 1:
        return dated
    years = {column: year for column, cell in enumerate(row) if 1000 < (year := cells.whole_number(cell) or 0) < 2300}
    steps = {later - earlier for earlier, later in itertools.pairwise(years.values())}
    return list(years) if steps in ({1}, {5}, {10}, {-1}) else []


def table_of(sheet: Sheet, name: str, reading: Reading, expected: Expected) -> Table:
    top = _top(sheet)
    header = _header(top, expected)
    if header and (rival := _rival_dates(top, header)) is not None:
        rows_named = f"row {sheet.row_numbers[header]}, and not those in row {sheet.row_numbers[rival]}"
        reading.doubt("time", f"{name}: the times are the dates in {rows_named}; if that is wrong, remove that row")
    rows = np.arange(len(sheet)) if header is None else np.arange(header + 1, len(sheet))
    first_cells = sheet.column(0, rows)
    comments = [code for code in np.unique(first_cells).tolist() if _is_comment([sheet.pool[code]])]
    rows = rows[~np.isin(first_cells, comments)]
    if header is None:
        rows = rows[next((i for i, row in enumerate(rows) if _is_data(sheet.row(int(row)))), 0) :]
        headings = [""] * int(sheet.widths[rows].max(initial=0))
    else:
        headings, rows = _below_header(sheet, header, rows)
    rows = _without_split_notes(sheet, rows, len(headings))
    if not len(rows):
        raise DataError(f"{name} has no rows of values")
    reading.skip(NOTES, len(sheet) - len(rows) - (header is not None))
    if len(wide := rows[sheet.widths[rows] > len(headings)]):
        raise DataError(
            f"{name}, row {sheet.row_numbers[wide[0]]}: {sheet.widths[wide[0]]} cells under the {len(headings)} "
            f"columns {listing(headings)}; put a cell that holds the separator, such as a decimal comma, in quotes"
        )
    check_size(name, len(rows) * len(headings))
    columns = [Column(heading, sheet.pool, sheet.column(c, rows)) for c, heading in enumerate(headings)]
    return Table(name, columns, sheet.row_numbers[rows], reading, sheet.semicolons)


def _below_header(sheet: Sheet, header: int, rows: Ints) -> tuple[list[str], Ints]:
    headings = [cell_text(cell) for cell in sheet.row(header)]
    headings[0] = headings[0].lstrip("# ")
    alike = rows[sheet.column(0, rows) == sheet.codes[sheet.starts[header]]]
    for column in range(1, len(headings)):
        alike = alike[sheet.column(column, alike) == sheet.codes[sheet.starts[header] + column]]
    rows = np.setdiff1d(rows, alike, assume_unique=True)  # pasted files repeat their header
    unheaded = int(sheet.lengths[header]) - len(headings) if sheet.title is None else int(sheet.widths.max())
    if len(rows) and not unheaded and (sheet.widths[rows] == len(headings) + 1).all():
        names = [cell_text(sheet.pool[code]) for code in sheet.column(0, rows).tolist()]
        if names == [str(n + 1) for n in range(len(rows))] or not any(map(_is_value, set(names))):
            return ["", *headings], rows  # R's write.table gives its row names no heading
    return headings + [""] * min(unheaded, max(int(sheet.widths[rows].max(initial=0)) - len(headings), 0)), rows


def _without_split_notes(sheet: Sheet, rows: Ints, width: int) -> Ints:
    """A note at the end may hold the separator, and so have more cells than the table has columns."""
    if not len(rows) or sheet.widths[rows].max() <= width:
        return rows
    begins_with_value, end = _is_value(sheet.row(int(rows[0]))[0]), len(rows)
    while end > 1 and is_wording((row := sheet.row(int(rows[end - 1])))[0]):
        if _is_data(row) and not (len(row) > width and (begins_with_value or ": " in str(row[0]))):
            break
        end -= 1
    return rows[(np.arange(len(rows)) < end) | (sheet.widths[rows] <= width)]


def _is_comment(row: Row) -> bool:
    first = str(row[0])
    return first.startswith(("#", "//")) and not (cells.is_missing(first) or cells.is_formula_error(first))


def _is_value(cell: Cell) -> bool:
    return cells.is_number(cell) or dates.is_date(cell)


def _is_data(row: Row) -> bool:
    return any(map(_is_value, row))


def _header(top: list[Row], expected: Expected) -> int | None:
    """The row that names the columns: the one with most expected names, or else the last before the values."""
    width = Counter(map(len, top[-20:])).most_common(1)[0][0]
    full = [i for i, row in enumerate(top) if len(row) >= max(width - 1, min(width, 2))]
    values = next((i for i in full if _is_data(top[i]) and not _is_comment(top[i])), len(top))
    above = [i for i in full if i < values]
    best = max(above, key=lambda i: (not _is_comment(top[i]), expected.hits(top[i]), i), default=None)
    headed = best is not None and expected.hits(top[best]) > 0
    if expected.times and not headed and values + 1 < len(top) and _heads_times(top[values], top[values + 1]):
        return values
    if expected.times and not headed and (dated := _dates_further_down(top, values, expected)) is not None:
        return dated
    if not headed and values < len(top) and _heads_column(top[values], expected.column):
        return values
    if best is not None and (headed or not _is_comment(top[best])):
        return best
    if expected.listed and width == 2 and values < len(top) and expected.hits(top[values]):
        return None  # a list of names and values
    # A title can hold a number, and labels in a header can be numbers.
    best = max(full, key=lambda i: expected.hits(top[i]), default=values)
    if values < len(top) and expected.hits(top[best]) > expected.hits(top[-1]):  # labels down the side are no header
        return best
    return values if values < len(top) and fold(str(top[values][0])) in ("", *expected.axes) else None


def _heads_times(row: Row, below: Row) -> bool:
    return bool(columns := time_headings(row)) and not any(dates.is_date(below[c]) for c in columns if c < len(below))


def _dates_further_down(top: list[Row], values: int, expected: Expected) -> int | None:
    """Dates across the columns, below a title with a number in it or a row that numbers the weeks."""
    dated = [i for i in range(values, len(top)) if sum(map(dates.is_date, top[i])) > 1]
    if not dated or dated[-1] - dated[0] > 1 or any(map(cells.is_number, top[dated[-1]])):
        return None
    if any(expected.hits(row) > 1 for row in top[: dated[-1]]):  # a header after all, with a number among its names
        return None
    return dated[-1] if any(cells.is_number(cell) for row in top[dated[-1] + 1 :] for cell in row) else None


def _rival_dates(top: list[Row], header: int) -> int | None:
    """Such as the first days of the weeks, above their last."""
    above, own = (sum(map(dates.is_date, top[i])) for i in (header - 1, header))
    return header - 1 if above == own > 1 else None


def _heads_column(row: Row, column: str | None) -> bool:
    return column is not None and any(cell_text(row[c]) == column for c in time_headings(row))


def with_first_row_as_header(table: Table) -> Table:
    """For a header that looks like values, since its labels are numbers."""
    columns = [replace(column, heading=cell_text(column.cell(0))) for column in table.columns]
    return replace(table, columns=columns).take(np.arange(1, len(table)))


def _is_labelled_time(text: str) -> bool:
    """Such as 'KW 5/2024', which is a time whose value is missing."""
    return dates.labelled_number(text) is not None and len(text) <= 12


def footnotes_from(table: Table) -> int:
    """The row at which they begin. Agencies end a table with lines of text in its first column."""
    end = len(table)
    while end > 1 and len(table.columns) > 1 and all(column.cell(end - 1) == "" for column in table.columns[1:]):
        note = table.columns[0].cell(end - 1)
        if not isinstance(note, str) or " " not in note or _is_value(note) or _is_labelled_time(note):
            break
        end -= 1
    return end
