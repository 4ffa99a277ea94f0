"""A parameter over strata, from a table."""

from collections.abc import Collection, Sequence

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.axes import Axis, distinct_names, shape_of, size_of
from compartc.common.errors import DataError, listing, quote
from compartc.tables.header import Expected
from compartc.tables.labels import SKIPPED, labels_found
from compartc.tables.matrices import numbers_the_columns, read_matrix
from compartc.tables.named_rows import rows_named
from compartc.tables.reading import Reading
from compartc.tables.rows import (
    ROW_NAMES,
    Wanted,
    is_count,
    is_text,
    label_column,
    unlabelled_rows,
    without_other_labels,
)
from compartc.tables.source import TableSource, rows_where
from compartc.tables.table import Table
from compartc.tables.wide import entry_columns, other_entry_columns


def read_array(
    source: TableSource, name: str, axes: Sequence[Axis], known: Collection[str] = ()
) -> tuple[Floats, Reading]:
    """Reads a list of labels and values, a row, a column or a matrix. Columns with `known` names hold no labels."""
    keys = source.keys
    if keys.time or keys.columns:
        raise DataError(f"{quote(name)} is a parameter, whose table takes neither 'time' nor 'columns'; remove it")
    if timed := keys.given("between", "every", "replicates"):
        raise DataError(f"{quote(name)} is a parameter, whose table has no times; remove {quote(timed[0])}")

    def read(table: Table) -> Floats:
        table = table.take(rows_where(table, keys.where))
        table = rows_named(table, keys, keys.column or name) if keys.names else table
        table.reading.rows = len(table)
        spent = {table.find(heading) for heading in keys.where} - {table.find(n) for n in distinct_names(axes)}
        columns = [column for column in range(len(table.columns)) if column not in spent]
        return _read_values(
            table, columns, Wanted(name, keys.absent == 0, known), axes, keys.column or (keys.names and name)
        )

    return source.read(Expected.of([name, *(axes[-1].labels if axes else ())], distinct_names(axes)), read)


def _read_values(table: Table, columns: list[int], wanted: Wanted, axes: Sequence[Axis], column: str | None) -> Floats:
    name, keys = column or wanted.name, [table.find(axis) for axis in distinct_names(axes)]
    if len(table) == 1 and axes and (wide := entry_columns(table, name, axes, bare_labels=False)):
        other_entry_columns(table, name, axes, wide, ())
        values = np.array([table.numbers(entry)[0] for entry in wide.values()])
        return wanted.placed(table, values, np.array(list(wide)), axes, "column").reshape(shape_of(axes))
    if column is not None:
        table.require(column)
    elif len(axes) == 2 and None in keys and not _is_long(table, columns, name, axes):
        # Rows are the first index, unless the names or the labels show otherwise.
        labelled = labels_found(table.headings, axes[0]) == axes[0].size and not labels_found(table.headings, axes[1])
        if (keys[0] is None and keys[1] is not None) or (labelled and not table.numbered):
            return read_matrix(table, columns, wanted, axes[1], axes[0]).T
        return read_matrix(table, columns, wanted, axes[0], axes[1])
    elif len(axes) == 1 and axes[0].size > 1 and (len(table) == 1 or _is_row_under_labels(table, columns, axes[0])):
        return read_matrix(table, columns, wanted, None, axes[0])[0]
    others = [c for c in columns if c not in keys]
    keys = [key if key is None else table.label_column(key, axis) for key, axis in zip(keys, axes, strict=True)]
    return _read_list(table, [c for c in others if c not in keys], wanted, axes, keys, table.find(name))


def _is_long(table: Table, columns: list[int], name: str, axes: Sequence[Axis]) -> bool:
    """Whether a table for two axes has a row for each pair of labels."""
    if not table.has_header or table.numbered:
        return len(columns) == 3 and is_text(table, columns[1])
    headed = any(labels_found(table.headings, axis) for axis in axes) or numbers_the_columns(table.headings[-2:])
    if headed and table.find(name) is None:
        return False
    holding = [
        c
        for c in columns[:-1]
        if is_text(table, c) or any(labels_found(table.columns[c].distinct, axis) == axis.size for axis in axes)
    ]
    return len(holding) >= 2


def _read_list(
    table: Table, others: list[int], wanted: Wanted, axes: Sequence[Axis], keys: list[int | None], value: int | None
) -> Floats:
    """A column of values, beside any columns of labels."""
    spare, no_column = [], f"{table.name} has no column {quote(wanted.name)}"
    if value is None:
        numeric = [c for c in others if not is_text(table, c)] or others
        spare = [c for c in numeric[:-1] if table.headings[c] not in ROW_NAMES or not table.has_header]
        if not numeric or len(spare) > keys.count(None):
            raise DataError(f"{no_column}; name the one to read with 'column:'")
        value = numeric[-1]
    others = [c for c in others if c != value]
    for a, axis in enumerate(axes):
        if keys[a] is None and (key := label_column(table, others, axis, wanted, repeated=len(axes) > 1)) is not None:
            others.remove(key)
            keys[a] = key
    if None in keys and len(axes) > 1:
        raise DataError(f"{table.name} needs a column of labels for each of {listing(distinct_names(axes))}")
    unused = [c for c in spare if c in others and not is_count(table.columns[c].cells())]
    if unused and all(key is not None and key < unused[-1] for key in keys):
        raise DataError(f"{no_column}; name the one to read with 'column:'")
    if (not axes or (None in keys and table.row_names is None)) and len(table) != size_of(axes):
        raise DataError(f"{table.name} has {len(table)} values, but {quote(wanted.name)} needs {size_of(axes)}")
    if not axes:
        return table.numbers(value).reshape(())
    positions = [
        unlabelled_rows(table, others, axis, wanted) if key is None else table.positions(key, axis)
        for key, axis in zip(keys, axes, strict=True)
    ]
    if unused and "position" not in table.reading.warnings:
        _note_unused_numbers(table, value, unused[-1])
    kept = np.all([at != SKIPPED for at in positions], axis=0)
    offsets = np.ravel_multi_index([at[kept] for at in positions], shape_of(axes))
    values = without_other_labels(table, kept).numbers(value)
    return wanted.placed(table, values, offsets, axes, "row").reshape(shape_of(axes))


def _note_unused_numbers(table: Table, value: int, unused: int) -> None:
    read, other = (quote(table.headings[c]) if table.headings[c] else c + 1 for c in (value, unused))
    advice = "name the one to read with 'column:'"
    if not table.has_header:
        advice = "remove the other, or if the commas are decimal signs, write points"
    table.reading.doubt("column", f"{table.name}: the column {read} is read, and not the column {other}; {advice}")


def _is_row_under_labels(table: Table, columns: list[int], axis: Axis) -> bool:
    """Labels that are numbers make their header look like a first row of values."""
    if table.has_header or len(table) != 2:
        return False
    top = [table.columns[column].cell(0) for column in columns]
    return labels_found(top, axis) == axis.size > labels_found(table.columns[columns[0]].distinct, axis)
