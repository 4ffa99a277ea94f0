"""A table given as `params`: a set in each row, a list of names and values, or a stratum in each row."""

from dataclasses import dataclass, replace
from typing import Any

from compartc.common.arrays import Floats
from compartc.common.axes import Axis, entry_names
from compartc.common.errors import DataError, quote
from compartc.ir.model import CheckedModel
from compartc.run.arguments.parameter_names import find_entry
from compartc.tables.cells import cell_text, is_number
from compartc.tables.header import Expected
from compartc.tables.keys import TableKeys
from compartc.tables.labels import Matcher, labels_found
from compartc.tables.named_rows import named_columns
from compartc.tables.source import TableSource, rows_where
from compartc.tables.table import Table
from compartc.tables.wide import entry_columns, other_entry_columns

_BOOKKEEPING = ("", "index", "Unnamed: 0", "loglik", "loglik_se")  # columns that tables of estimates carry


@dataclass(frozen=True)
class SetColumns:
    rows: int
    columns: dict[str, Floats]  # by parameter or entry
    chained: bool = False  # whether the rows are a posterior's draws, chain after chain


def read_parameter_table(model: CheckedModel, source: TableSource) -> dict[str, Any] | SetColumns:
    keys, matcher = source.keys, Matcher([parameter.name for parameter in model.parameters])
    if keys.given("time", "column", "columns", "between", "every", "replicates"):
        raise DataError(
            "a table of several parameters takes only 'sheet', 'where', 'absent', 'recode', 'names' and 'values'"
        )

    def read(table: Table) -> dict[str, Any] | SetColumns:
        if table.row_numbers[-1] > len(table) and isinstance(source.sheets[0], Table):
            table.reading.doubt("empty", f"{table.name} has rows without any value, which are left out")
        table = table.take(rows_where(table, keys.where))
        if keys.names:
            return _listed(table, *named_columns(table, keys))
        kept = [*matcher.names, *(axis.name for axis in model.strata)]
        spent = {table.find(heading) for heading in keys.where if Matcher(kept).position(heading) is None}
        table = replace(table, columns=[column for c, column in enumerate(table.columns) if c not in spent])
        if by_stratum := _by_stratum(model, table, matcher, keys):
            return by_stratum
        if _is_list(model, table):
            return _listed(table, 0, 1)
        if not table.has_header:
            raise DataError(f"{table.name} has no header row; name each column after its parameter")
        return SetColumns(len(table), _set_columns(model, table, matcher))

    values, reading = source.read(replace(Expected.of(matcher.names), listed=True), read)
    reading.warn()
    return values


def _listed(table: Table, names: int, values: int) -> dict[str, Any]:
    if len(set(listed := [cell_text(cell) for cell in table.columns[names].cells()])) < len(listed):
        raise DataError(f"{table.name} names a parameter twice")
    return dict(zip(listed, table.numbers(values), strict=True))


def _is_list(model: CheckedModel, table: Table) -> bool:
    if len(table.columns) != 2 or table.headings[1].partition("[")[0] in model.declarations:
        return False
    return not any(map(is_number, table.columns[0].distinct))


def _stratum_column(table: Table, axis: Axis, matcher: Matcher) -> int | None:
    if (column := table.find(axis.name)) is not None and matcher.position(axis.name) is None:
        return column
    first = table.columns[0]
    unnamed = first.heading in _BOOKKEEPING and not any(map(is_number, first.distinct))
    return 0 if unnamed and labels_found(first.distinct, axis) == axis.size else None


def _by_stratum(model: CheckedModel, table: Table, matcher: Matcher, keys: TableKeys) -> dict[str, TableSource]:
    """One set, where a column holds the labels of an axis and the others are parameters over that axis."""
    for axis in model.strata:
        if (key := _stratum_column(table, axis, matcher)) is None:
            continue
        labels, found = replace(table.columns[key], heading=axis.name), {}
        for column in (c for c in table.columns if c is not table.columns[key] and c.heading not in _BOOKKEEPING):
            position = matcher.position(column.heading)
            if position is None or (parameter := model.parameters[position]).domain.axes != (axis,):
                raise DataError(
                    f"{table.name} has a row for each label of {axis.name}, but {quote(column.heading)} is no "
                    "parameter over that axis; remove the column"
                )
            own = TableKeys(column=column.heading, absent=keys.absent)
            found[parameter.name] = TableSource(table.name, [replace(table, columns=[labels, column])], own)
        return found
    return {}


def _set_columns(model: CheckedModel, table: Table, matcher: Matcher) -> dict[str, Floats]:
    keys: dict[int, str | None] = {}
    plain = {c for c, heading in enumerate(table.headings) if matcher.position(heading) is not None}
    for parameter in (p for p in model.parameters if p.domain.axes and p.domain.size <= len(table.columns)):
        name, axes = parameter.name, parameter.domain.axes
        found, entries = entry_columns(table, name, axes, bare_labels=False, taken=plain), entry_names(name, axes)
        if len(found) == parameter.domain.size:
            keys |= dict.fromkeys(other_entry_columns(table, name, axes, found, plain))
            keys |= {column: entries[entry] for entry, column in found.items()}
    columns = {}
    for position, heading in enumerate(table.headings):
        name, bracket, rest = heading.partition("[")
        which = matcher.position(name)
        key = keys.get(position, (name if which is None else matcher.names[which]) + bracket + rest)
        if key is None or (which is None and heading.rstrip("_") in _BOOKKEEPING):
            continue
        try:
            find_entry(model, key)
        except DataError as error:
            raise DataError(f"{table.name}: {error}") from None
        if key in columns:
            raise DataError(f"{table.name} has two columns for {quote(key)}; keep one")
        columns[key] = table.numbers(position)
    return columns
