"""The labels of an axis, from a table."""

from collections.abc import Sequence
from dataclasses import replace

from compartc.common.errors import listing, quote
from compartc.tables.cells import BadCell, Cell, cell_text, refuse_formula
from compartc.tables.closing_rows import is_sum
from compartc.tables.header import Expected, footnotes_from, with_first_row_as_header
from compartc.tables.labels import Matcher
from compartc.tables.reading import Reading
from compartc.tables.sheets import Sheet
from compartc.tables.source import TableSource, rows_where
from compartc.tables.table import Table


def read_labels(source: TableSource, axis: str) -> tuple[tuple[str, ...], Reading]:
    """In the order of their first appearance."""

    def label(cell: Cell) -> str:
        refuse_formula(cell)
        if cell == "":
            raise BadCell("cannot be a label; fill it, or leave the row out with 'where'")
        return cell_text(cell)

    def read(table: Table) -> tuple[str, ...]:
        if not table.has_header and source.keys.column:
            table = with_first_row_as_header(table)
        table = table.take(rows_where(table, source.keys.where))
        column = table.require(source.keys.column or axis)
        table.use(column)
        table.reading.rows = len(table)
        labels = tuple(dict.fromkeys(table.convert(column, label)))
        _note_doubtful_labels(table, column, labels)
        return labels

    sheets = [_unsplit(sheet, source.keys.column or axis) for sheet in source.sheets]
    return replace(source, sheets=sheets).read(Expected.of([axis]), read)


def _unsplit(sheet: Sheet | Table, heading: str) -> Sheet | Table:
    """In a file of one column, the space in New York separates nothing."""
    if isinstance(sheet, Sheet) and sheet.lines and Expected.of([heading]).most_hits(sheet.lines):
        return replace(sheet.lines, title=sheet.title)
    return sheet


def _note_doubtful_labels(table: Table, column: int, labels: Sequence[str]) -> None:
    matcher = Matcher(labels)
    if alike := next((found for label in labels if len(found := matcher.all_alike(label)) > 1), None):
        table.reading.doubt(
            "alike",
            f"{table.name}: {listing(quote(labels[n]) for n in alike)} are taken as different labels; "
            "if they are one, spell them alike",
        )
    last, others = len(table) - 1, [c for c in range(len(table.columns)) if c != column]
    if table.columns[column].first_rows[-1] == last > 2 and is_sum(table, last, others):
        table.reading.doubt(
            "total",
            f"{table.name}, row {table.row_numbers[last]}: {quote(labels[-1])} is taken as a label, though its row is "
            "the sum of the others; if it is their total, keep only them with 'where'",
        )
    if column == 0 and (end := footnotes_from(table)) < len(table):
        table.reading.doubt(
            "footnote",
            f"{table.name}, row {table.row_numbers[end]}: {quote(cell_text(table.columns[0].cell(end)))} is taken as "
            "a label, though the rest of its row is empty; if it is a footnote, begin it with #",
        )
