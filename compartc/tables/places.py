"""Where a table holds each quantity: down its rows, in a column for each stratum, or both."""

from dataclasses import dataclass

from compartc.common.axes import Axis, distinct_names
from compartc.common.errors import DataError, quote
from compartc.tables import cells
from compartc.tables.cells import cell_text
from compartc.tables.keys import TableKeys
from compartc.tables.labels import Matcher, labels_found
from compartc.tables.request import Quantity, Request
from compartc.tables.table import Table
from compartc.tables.wide import entry_columns, other_entry_columns


@dataclass(frozen=True)
class Place:
    """Where a table holds a quantity."""

    name: str
    keys: dict[int, int]  # the column of labels for each axis that runs down the rows
    columns: dict[int, int]  # the column for each entry of the other axes
    named_in: int | None = None  # with dates across the columns: the column that says which rows hold it


@dataclass(frozen=True)
class PlaceFinder:
    table: Table
    keys: TableKeys
    request: Request
    across: list[int]  # the columns that dates head
    taken: set[int | None]  # the columns of times

    def named_key(self, name: str) -> int | None:
        if name in self.keys.columns:
            return self.table.require(self.keys.columns[name])
        named = self.table.find(self.request.columns.get(name, name))
        return self.table.find(name) if named is None else named

    def _key_by_labels(self, axis: Axis, used: set[int | None]) -> int | None:
        """A column of another name serves if it holds every label of the axis."""
        table = self.table
        holding = [
            c
            for c, column in enumerate(table.columns)
            if c not in used and axis.written_labels and labels_found(column.distinct, axis) == axis.size
        ]
        if not holding:
            return None
        matcher = Matcher(axis.labels)
        readings = {matcher.positions(table.columns[c].distinct)[table.columns[c].which].tobytes() for c in holding}
        if len(readings) > 1 or all(map(cells.is_number, axis.labels)):
            heading = table.headings[holding[0]]
            table.reading.doubt(
                "axis",
                f"{table.name}: the labels of {axis.name} are taken from the column {quote(heading)}; give the axis "
                f"that name, or in data say so with columns: {{{axis.name}: {heading}}}",
            )
        return holding[0]

    def place(self, quantity: Quantity) -> Place | None:
        table, axes = self.table, quantity.axes
        keys = {a: key for a, name in enumerate(distinct_names(axes)) if (key := self.named_key(name)) is not None}
        chosen = {*self.keys.columns, *self.request.columns}
        keys = {a: key if axes[a].name in chosen else table.label_column(key, axes[a]) for a, key in keys.items()}
        if self.across:
            return self._place_across(quantity, keys)
        bare = quantity.alone and sum(bool(other.axes) for other in self.request.quantities) == 1
        taken = [column for column in self.taken if column is not None]
        for name in quantity.names:
            column, place = table.find(name), None
            if column is not None and len(keys) == len(axes):
                place = Place(name, keys, {0: column})
            for down in (keys, {}):
                rest = [axis for a, axis in enumerate(axes) if a not in down]
                if not place and rest and (wide := entry_columns(table, name, rest, bare_labels=bare, taken=taken)):
                    place = Place(name, down, wide)
            if not place and column is not None:
                place = Place(name, self._all_keys(quantity, keys, {column}), {0: column})
            if place:
                if self.request.own and name != quantity.names[0]:
                    lacking = f"{table.name} has no column {quote(quantity.names[0])}"
                    table.reading.doubt(
                        "column", f"{lacking}, so {quote(name)} is read; {table.nearest(quantity.names[0])}"
                    )
                return place
        return None

    def _all_keys(self, quantity: Quantity, keys: dict[int, int], used: set[int | None]) -> dict[int, int]:
        keys = dict(keys)
        for a, axis in enumerate(quantity.axes):
            if a not in keys:
                if (key := self._key_by_labels(axis, {*used, *self.taken, *keys.values()})) is None:
                    raise DataError(
                        f"{self.table.name} has one column for {quote(quantity.names[0])}, but that has strata, and no "
                        f"column holds every label of {axis.name}; add a column of labels named {quote(axis.name)}, or "
                        f"give a column to each stratum, such as {quote(quantity.entry(0))}"
                    )
                keys[a] = key
        return keys

    def _place_across(self, quantity: Quantity, keys: dict[int, int]) -> Place | None:
        """The rows hold one quantity, unless a column names several."""
        named_in = self.table.require(self.keys.names) if self.keys.names else None
        for c, column in enumerate(self.table.columns):
            for name in quantity.names if c not in self.taken and named_in in (None, c) else ():
                if Matcher([*map(cell_text, column.distinct)]).all(name):
                    return Place(name, self._all_keys(quantity, keys, {c}), {}, c)
        if len(self.request.quantities) > 1 or not quantity.alone or self.keys.names:
            return None
        name = quantity.names[0]
        if name in (self.keys.column, *self.keys.columns.values()) or (self.request.own and quantity.names[1:]):
            self.table.reading.doubt(
                "column",
                f"{self.table.name} has dates across its columns and no row that says {quote(name)}, so every row is "
                "read; pick rows with 'where', and name no column",
            )
        return Place(name, self._all_keys(quantity, keys, set()), {})

    def note_other_columns(self, places: list[Place | None]) -> None:
        used = {column for place in places if place for column in (*place.columns.values(), *place.keys.values())}
        used |= {column for column in (*self.taken, *map(self.table.find, self.keys.where)) if column is not None}
        for quantity, place in zip(self.request.quantities, places, strict=True):
            rest = [axis for a, axis in enumerate(quantity.axes) if place and a not in place.keys]
            if place and rest:
                other_entry_columns(self.table, place.name, rest, place.columns, used)
