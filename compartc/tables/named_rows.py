"""Long tables in which one column says what each row holds: the keys `names` and `values`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from compartc.common.arrays import Ints
from compartc.common.errors import DataError, quote, suggest
from compartc.tables import cells
from compartc.tables.cells import cell_text
from compartc.tables.keys import TableKeys
from compartc.tables.labels import Matcher, fold, fold_label
from compartc.tables.request import Quantity
from compartc.tables.table import Table


@dataclass(frozen=True)
class Spread:
    """A table with a column for each name. All of them show the column of values, but each owns only its rows."""

    table: Table
    owners: Ints  # for each row, the column of its name
    made: range  # those columns


def named_columns(table: Table, keys: TableKeys) -> tuple[int, int]:
    assert keys.names
    names = table.require(keys.names)
    if not keys.values:
        raise DataError(f"{table.name}: 'names' needs 'values'; name the column that holds the numbers")
    if (values := table.require(keys.values)) == names:
        raise DataError(f"{table.name}: 'names' and 'values' are the same column; name two")
    return names, values


def spread(table: Table, keys: TableKeys, quantities: Sequence[Quantity]) -> Spread:
    """Names that could not head a column of these quantities get none, and their rows have the owner -1."""
    names, values = named_columns(table, keys)
    stems = tuple(fold(name) for quantity in quantities for name in quantity.names)
    labels = Matcher([label for quantity in quantities for axis in quantity.axes for label in axis.labels])
    texts = [cell_text(cell) for cell in table.use(names).distinct]
    # The model may tell apart two names that differ only in their capitals.
    exact = {name for quantity in quantities for name in quantity.names} & set(texts)
    spelling = {fold_label(text): text for text in (*reversed(texts), *sorted(exact))}
    texts = [text if text in exact else spelling[fold_label(text)] for text in texts]
    wanted = dict.fromkeys(text for text in texts if fold(text).startswith(stems) or labels.all(text))
    columns = [column for c, column in enumerate(table.columns) if c != values]
    places = {text: len(columns) + n for n, text in enumerate(wanted)}
    columns += [replace(table.columns[values], heading=text, origin=table.title(values)) for text in wanted]
    owners = np.array([places.get(text, -1) for text in texts], np.int64)[table.columns[names].which]
    return Spread(replace(table, columns=columns), owners, range(len(columns) - len(wanted), len(columns)))


def no_such_name(table: Table, heading: str, name: str) -> str:
    texts = map(cell_text, table.columns[table.require(heading)].distinct)
    return f"no row has that name in {quote(heading)}; {suggest(name, texts)}"


def names_advice(table: Table, name: str, taken: set[int | None]) -> str | None:
    """The keys to write, if a column has `name` among its cells."""
    free = {c: column for c, column in enumerate(table.columns) if c not in taken and column.heading}
    holding = (c for c, column in free.items() if Matcher([*map(cell_text, column.distinct[:1000])]).all(name))
    if (names := next(holding, None)) is None:
        return None
    numeric = [c for c, column in free.items() if c != names and any(map(cells.is_number, column.distinct[:20]))]
    values = table.headings[numeric[0]] if len(numeric) == 1 else "(the column of numbers)"
    heading = table.headings[names]
    return f"its column {quote(heading)} names it, so write 'names: {heading}' and 'values: {values}'"


def rows_named(table: Table, keys: TableKeys, name: str) -> Table:
    """The rows of one name, with the values headed by it."""
    names, values = named_columns(table, keys)
    found = table.use(names)
    texts = [cell_text(cell) for cell in found.distinct]
    if not (alike := Matcher(texts).all(name)):
        raise DataError(f"{table.name} has no values for {quote(name)}: {no_such_name(table, found.heading, name)}")
    kept = np.isin(found.which, alike)
    table.reading.skip("with other names", int((~kept).sum()))
    columns = [column for c, column in enumerate(table.columns) if c not in (names, values)]
    columns.append(replace(table.columns[values], heading=name, origin=table.title(values)))
    return replace(table, columns=columns).take(kept)
