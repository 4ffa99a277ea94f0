"""Totals, undated rows and notes, which are told by their form and so in any language."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from compartc.common.errors import listing, quote
from compartc.tables import cells, dates
from compartc.tables.cells import Cell, cell_text
from compartc.tables.table import Column, Table

NOTES = "with titles or comments"


def is_no_time(cell: Cell) -> bool:
    """Every time has a digit, and so has a slip in one."""
    return isinstance(cell, str) and not re.search(r"\d|^=[\w(]", cell) and not cells.is_number(cell)


def is_wording(cell: Cell) -> bool:
    """Text that begins with a word, or with the mark of a footnote and then a word."""
    if not isinstance(cell, str) or cells.is_missing(cell) or cells.is_number(cell) or dates.is_date(cell):
        return False
    return bool(re.match(r"(?!=[\w(])[\W_]*(\d\d?[)\]] ?)?[^\W\d_]", cell))


def _rows(column: Column, test: Callable[[Cell], bool]) -> np.ndarray:
    return np.array([*map(test, column.distinct)], bool)[column.which]


def holds_values(table: Table, columns: Sequence[int]) -> np.ndarray:
    """Whether each row has a number in one of these columns, or a cell that stands for one."""

    def is_value(cell: Cell) -> bool:
        return cells.is_number(cells.bound_of(cell)) or (cell != "" and cells.code_of(cell) in table.recode)

    found = np.zeros(len(table), bool)
    for column in columns:
        found |= _rows(table.columns[column], is_value)
    return found


def is_sum(table: Table, row: int, columns: Sequence[int]) -> bool:
    """Whether all the numbers of a row are the sums of the two or more above them."""

    def number(cell: Cell) -> float:
        return float(str(cell)) if cells.is_plain(cell) else np.nan

    sums = []
    for column in (table.columns[c] for c in columns if cells.is_plain(table.columns[c].cell(row))):
        values = np.array([*map(number, column.distinct)])[column.which]
        if np.count_nonzero(np.nan_to_num(values[:row])) > 1 and np.isfinite(values[row]):
            sums.append(np.isclose(np.nansum(values[:row]), values[row], rtol=1e-9, atol=0))
    return bool(sums) and all(sums)


def _timeless(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """The rows that surely have no time here, and those that have none if they hold no values."""
    if isinstance(column.pool, np.ndarray):
        return (empty := np.isnan(column.pool[column.codes])), empty
    times = [cell for cell in column.distinct if cells.is_number(cell) or dates.is_date(cell)]
    if len(times) == len(column.distinct) or all(map(is_no_time, column.distinct)):  # such as the names of months
        return (none := np.zeros(len(column.codes), bool)), none
    bare = _rows(column, is_no_time)
    if not times:  # such as 'week 1'
        return bare, bare
    # 'W1' may be a time, and so may 'Mai 2024' among 'Apr 2024', or 'FY 2024' among years.
    worded = _rows(column, lambda cell: is_wording(cell) and not re.fullmatch(r"\w+?\W*\d\d?", str(cell)))
    rivals = any(re.search(r"[^\W\d]{3}|^\d{4}$", cell_text(cell)) for cell in times)
    marks = r"[(\[]\d\d?[)\]]" + r"|\b\d{4}\b" * (not rivals)
    return bare | (worded & _rows(column, lambda cell: is_no_time(re.sub(marks, "", str(cell))))), bare | worded


def rows_with_times(table: Table, time_columns: Sequence[int], *, ranged: bool) -> np.ndarray:
    """Whether each row stays. Rows with values but no time go only from the end, unless `between` picks the times."""
    timeless, unsure = np.any([_timeless(table.columns[column]) for column in time_columns], axis=0)
    if not unsure.any() or unsure.all():
        return np.ones(len(table), bool)
    others = [c for c in range(len(table.columns)) if c not in time_columns]
    valued = holds_values(table, others)
    blank = np.all([_rows(table.columns[c], cells.is_missing) for c in time_columns], axis=0)
    notes = unsure & ~valued
    undated = timeless & valued
    if not ranged:
        # An empty time may be a slip, so something else must show that its row closes the table.
        for row in np.flatnonzero(undated & blank)[-20:].tolist():
            blank[row] = not (_has_own_title(table, row, min(time_columns)) or is_sum(table, row, others))
        undated &= ~blank
        undated &= np.logical_and.accumulate((undated | notes)[::-1])[::-1]
        _note_closing_rows(table, np.flatnonzero(undated).tolist())
    table.reading.skip(NOTES, int(notes.sum()))
    table.reading.skip("with no time", int(undated.sum()))
    return np.asarray(~(notes | undated))


def _has_own_title(table: Table, row: int, time_column: int) -> bool:
    first = table.columns[0]
    return time_column > 0 and is_wording(first.cell(row)) and first.first_rows[first.which[row]] == row


def _note_closing_rows(table: Table, rows: list[int]) -> None:
    if rows:
        words = (next((c.cell(row) for c in table.columns if is_wording(c.cell(row))), "") for row in rows[:20])
        named = listing((quote(word) for word in dict.fromkeys(words) if word), 4)
        which = f"its last {len(rows)} rows with values have" if rows[1:] else "its last row with values has"
        table.reading.doubt(
            "closing",
            f"{table.name}, row {table.row_numbers[rows[0]]}: {which} no time{f' ({named})' * bool(named)}, and "
            f"{'are' if rows[1:] else 'is'} skipped; to say that this is meant, write between: [null, null]",
        )
