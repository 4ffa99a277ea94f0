"""Values through time, from a table in wide or long form or with dates across its columns: data and covariates."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from compartc.common import limits
from compartc.common.arrays import Floats, Ints
from compartc.common.axes import distinct_names, shape_of, size_of
from compartc.common.errors import DataError, listing, quote
from compartc.tables import cells
from compartc.tables.cells import cell_text
from compartc.tables.closing_rows import NOTES, rows_with_times
from compartc.tables.dates import is_date
from compartc.tables.due_times import DueTimes
from compartc.tables.header import footnotes_from, time_headings
from compartc.tables.keys import TableKeys
from compartc.tables.labels import SKIPPED, Matcher
from compartc.tables.measurements import checked_numbers
from compartc.tables.named_rows import names_advice, no_such_name, spread
from compartc.tables.places import Place, PlaceFinder
from compartc.tables.replicates import Slots, ranks_among_equals
from compartc.tables.request import Quantity, Request
from compartc.tables.source import rows_where
from compartc.tables.table import Column, Table
from compartc.tables.time_columns import find_time_column, no_time_column
from compartc.tables.time_range import range_advice, time_range, within
from compartc.tables.times import TimeReader, Times


@dataclass(frozen=True)
class Series:
    times: Floats  # ascending, each once
    period: str | None
    values: list[Floats | None]  # for each quantity (rows, entries), NaN where missing; None if the table lacks it
    nearest: str  # the heading that is most like the first one lacking
    signs: Mapping[int, np.ndarray] = field(default_factory=dict)  # by quantity, if it has values that are only bounds
    # The values have a row for each time, and then one for each of these: the times of replicates, ascending.
    further: Floats = field(default_factory=lambda: np.zeros(0))


def read_series(table: Table, keys: TableKeys, request: Request) -> Series:
    return _SeriesReader(table, keys, request).read()


class _SeriesReader:
    def __init__(self, table: Table, keys: TableKeys, request: Request) -> None:
        self.whole, self.keys, self.request = _without_footnotes(table), keys, request
        self.kept = rows_where(self.whole, keys.where)
        self.table = self.whole.take(self.kept)
        self.across: list[int] = []
        self.owners, self.made = np.zeros(len(self.whole), np.int64), range(0)
        if keys.names and (keys.values or not time_headings(table.headings)):
            long = spread(self.whole, keys, request.quantities)
            self.whole, self.owners, self.made = long.table, long.owners, long.made
            self.table = self.whole.take(self.kept)
        self.time_column = None if isinstance(keys.time, Mapping) else self._find_time(keys.time)
        parts = keys.time if isinstance(keys.time, Mapping) else {}
        of_parts = [self.table.require(heading) for part, heading in parts.items() if part != "calendar"]
        self.taken = {self.time_column, *self.across, *of_parts}
        if self.across:
            self._drop_subheadings()
        else:
            columns = of_parts if self.time_column is None else [self.time_column]
            self._keep(rows_with_times(self.table, columns, ranged=keys.between is not None))
        self.finder = PlaceFinder(self.table, keys, request, self.across, self.taken)

    def _keep(self, rows: np.ndarray, reason: str | None = None) -> None:
        if reason:
            self.table.reading.skip(reason, int((~rows).sum()))
        self.kept[self.kept] = rows
        self.table = self.table.take(rows)

    def _drop_subheadings(self) -> None:
        """Lines such as 'By region', which have no cell under any date, and name nothing of the model's."""
        table = self.table
        rows = np.arange(len(table))
        for column in self.across:
            if not len(rows := rows[[table.columns[column].cell(row) == "" for row in rows.tolist()]]):
                return
        quantities = self.request.quantities
        names = [name for quantity in quantities for name in quantity.names if len(quantities) > 1 or not quantity.axes]
        known = Matcher(
            [*names, *(label for quantity in quantities for axis in quantity.axes for label in axis.labels)]
        )
        side = [column for c, column in enumerate(table.columns) if c not in self.taken]
        notes = [row for row in rows.tolist() if not any(known.all(cell_text(c.cell(row))) for c in side)]
        if len(notes) < len(table):
            self._keep(~np.isin(np.arange(len(table)), notes), NOTES)

    def _find_time(self, named: str | None) -> int | None:
        table, request = self.table, self.request
        if named:
            return table.require(named)
        names = [name for quantity in request.quantities for name in quantity.names]
        column = find_time_column(table, request.clock, request.time, names)
        if column is None or table.headings[column] == "index":
            self.across = time_headings(table.headings)
        if column is None and not self.across:
            raise no_time_column(table, request.time)
        if request.own and request.time and table.find(request.time) is None:
            used = "the dates across its columns are" if column is None else f"{quote(table.headings[column])} is"
            lacking = f"{table.name} has no column {quote(request.time)}"
            table.reading.doubt("time", f"{lacking}, so {used} used; {table.nearest(request.time)}")
        return None if self.across else column

    def read(self) -> Series:
        request, reading = self.request, self.table.reading
        places = [self.finder.place(quantity) for quantity in request.quantities]
        lacking = [q.names[0] for q, place in zip(request.quantities, places, strict=True) if place is None]
        nearest = self._nearest(lacking[0]) if lacking else ""
        if self.made and any(places):
            self._keep_named_rows(places)
        positions = self._label_positions(places)
        times = self._times()
        if places and not any(places):
            if self._repeated(times, []) and not self.across and "names" not in nearest and not self.keys.names:
                nearest += " (if this is a line list, with a row for each case, count its rows by date first)"
            return Series(np.zeros(0), None, [None] * len(places), nearest)
        ends = time_range(self.keys, times, request.clock)
        positions = self._keep_between(times, ends, positions)
        due = DueTimes(
            self.whole, self.keys, request.clock, times, (max(ends[0], request.start - request.slack), ends[1])
        )
        if self.across:
            times = replace(times, values=times.values[within(times.values, ends)])
        ranks = self._replicate_numbers(times, places, positions)
        self._check_start(times)
        distinct = due.across_columns() if self.across else due.down_rows(self.kept)
        slots = Slots.of(
            distinct, times.values if self.across else times.values[self.kept], ranks, across=bool(self.across)
        )
        found = [
            self._values(quantity, place, positions, slots) if place else (None, None)
            for quantity, place in zip(request.quantities, places, strict=True)
        ]
        signs = {number: signs for number, (_, signs) in enumerate(found) if signs is not None and signs.any()}
        reading.censored = sum(int(np.count_nonzero(each)) for each in signs.values())
        self.finder.note_other_columns(places)
        reading.rows = len(self.table)
        where = (
            "across the columns"
            if self.across
            else f"in {listing(quote(self.table.headings[c]) for c in times.columns)}"
        )
        first, last = (request.clock.show(time) for time in distinct[[0, -1]])
        reading.times = f"{len(distinct):,} {times.period or 'time'}s {where}, from {first} to {last}"
        return Series(distinct, times.period, [values for values, _ in found], nearest, signs, slots.further)

    def _nearest(self, name: str) -> str:
        if self.keys.names:
            return no_such_name(self.table, self.keys.names, name)
        if self.across:
            return "it has dates across its columns, so a column must say which observation each row holds"
        return names_advice(self.table, name, self.taken) or self.table.nearest(name)

    def _rows_of(self, columns: Iterable[int]) -> np.ndarray:
        """Which rows have a cell in any of these columns: all, unless `names` made them."""
        listed = list(columns)
        if listed and all(column in self.made for column in listed):
            return np.isin(self.owners[self.kept], listed)
        return np.ones(len(self.table), bool)

    def _keep_named_rows(self, places: list[Place | None]) -> None:
        read = [column for place in places if place for column in place.columns.values() if column in self.made]
        self._keep(self._rows_of(read), "with other names")

    def _keep_between(self, times: Times, ends: tuple[float, float], positions: dict[int, Ints]) -> dict[int, Ints]:
        own = times.values if self.across else times.values[self.kept]
        if not (inside := within(own, ends)).any():
            first, last = (self.request.clock.show(time) for time in (own.min(), own.max()))
            raise DataError(f"{self.table.name} has no time within 'between'; its times go from {first} to {last}")
        if self.across:
            self.across = [column for column, kept in zip(self.across, inside, strict=True) if kept]
            return positions
        self._keep(inside, "left out by 'between'")
        return {key: found[inside] for key, found in positions.items()}

    def _label_positions(self, places: list[Place | None]) -> dict[int, Ints]:
        """Each row's position on each axis, by its column. Rows with other labels are dropped."""
        axes = {
            key: quantity.axes[a]
            for quantity, place in zip(self.request.quantities, places, strict=True)
            for a, key in (place.keys.items() if place else ())
        }
        positions = {}
        for key, axis in axes.items():
            rows = self._rows_of(
                c for place in places if place and key in place.keys.values() for c in place.columns.values()
            )
            # A row whose name has no such axis needs no label, and lies past the end.
            positions[key] = axis.size + self.table.columns[key].which
            positions[key][rows] = self.table.take(rows).positions(key, axis)
        known = np.ones(len(self.table), bool)
        for found in positions.values():
            known &= found != SKIPPED
        if not known.any():
            raise DataError(f"{self.table.name} has no row whose labels are all the model's")
        self._keep(known, "with other labels")
        return {key: found[known] for key, found in positions.items()}

    def _times(self) -> Times:
        """For each row before any is left out; or for each of the columns `across`."""
        request, table = self.request, self.whole
        if self.across:
            self._note_undated_headings()
            are_years = request.clock.origin and not is_date(table.headings[self.across[0]])
            headings = Column("year" if are_years else "", table.headings, np.array(self.across))
            row = Table(table.name, [headings], np.array(self.across) + 1, table.reading)
            try:
                return TimeReader(row, request.clock, request.anchor, np.ones(len(row), bool)).from_column(0)
            except DataError as error:
                complaint = re.split(r", column (?:1|'year'): ", str(error))[-1]
                raise DataError(f"{table.name} has dates across its columns, and the heading {complaint}") from None
        reader = TimeReader(table, request.clock, request.anchor, self.kept)
        if isinstance(self.keys.time, Mapping):
            return reader.from_parts(self.keys.time)
        assert self.time_column is not None
        return reader.from_column(self.time_column)

    def _note_undated_headings(self) -> None:
        """Such as 2020-01-22* among the dates."""
        headings, dated = self.table.headings, set(self.across)
        odd = [text for c, text in enumerate(headings) if c > self.across[0] and c not in dated and text[:1].isdigit()]
        if odd:
            self.table.reading.doubt(
                "undated",
                f"{self.table.name}: the headings {listing(map(quote, odd), 4)} are no dates, so their columns are "
                "skipped; write them like the others",
            )

    def _identities(self, times: Times, keys: list[Ints]) -> Ints:
        """A number for each row, which those of one time and with the same labels share."""
        identity = np.zeros(len(self.table), np.int64)
        if not self.across:
            identity = np.unique(times.values[self.kept], return_inverse=True)[1]
        for key in keys:
            identity = np.unique(identity * (key.max() + 1) + key, return_inverse=True)[1]
        return identity

    def _repeated(self, times: Times, keys: list[Ints]) -> tuple[int, int] | None:
        """The first row that has the time and labels of an earlier one, and that one."""
        identity = self._identities(times, keys)
        if identity.max() + 1 == len(identity):
            return None
        earlier = np.unique(identity, return_index=True)[1][identity]
        row = int((earlier != np.arange(len(identity))).argmax())
        return row, int(earlier[row])

    def _replicate_numbers(self, times: Times, places: list[Place | None], positions: dict[int, Ints]) -> Ints:
        """For each row, how many earlier ones have its time and labels. Without `replicates`, none may."""
        table = self.table
        if self.across and len(np.unique(times.values)) < len(self.across):
            raise DataError(f"{table.name} has dates across its columns, and one of them comes twice; keep one")
        others = [self.finder.named_key(name) for name in distinct_names(self.request.strata)]
        others += [place.named_in for place in places if place]
        keys = {key: table.columns[key].which for key in others if key is not None} | positions
        distinguishing = [*keys.values(), *[self.owners[self.kept] + 1] * bool(self.made)]
        if self.keys.replicates:
            return ranks_among_equals(self._identities(times, distinguishing))
        if repeat := self._repeated(times, distinguishing):
            raise self._repeat_error(times, places, *repeat)
        return np.zeros(len(table), np.int64)

    def _repeat_error(self, times: Times, places: list[Place | None], row: int, earlier: int) -> DataError:
        table = self.table
        read = {*self.taken, *self.made, *(column for place in places if place for column in place.columns.values())}
        differing = [c for i, c in enumerate(table.columns) if i not in read and c.codes[row] != c.codes[earlier]]
        differing.sort(key=lambda column: (not column.heading, cells.is_number(column.cell(row)), len(column.distinct)))
        advice = (
            "keep one row, or add them up if they are parts of one count" if self.request.is_data else "keep one row"
        )
        if differing and differing[0].heading:
            heading, value = differing[0].heading, cell_text(differing[0].cell(earlier))
            advice = (
                f"they differ in {quote(heading)}, so keep one with where: {{{heading}: {value}}}, or make it an axis"
            )
        if self.request.is_data:
            advice += ". If they are separate measurements of the same thing, write 'replicates: true'"
        if self.across:
            rows = f"rows {table.row_numbers[earlier]} and {table.row_numbers[row]}"
            return DataError(f"{table.name} has dates across its columns, and {rows} are for the same series; {advice}")
        complaint = f"is a repeated time: it is in row {table.row_numbers[earlier]} too; {advice}"
        return table.fault(row, times.columns[-1], complaint)

    def _check_start(self, times: Times) -> None:
        table, request = self.table, self.request
        own = times.values if self.across else times.values[self.kept]
        if own.min() < request.start - request.slack:
            advice = range_advice(own, times.period, request.clock, request.start, request.end)
            complaint = f"is before the model's start, {request.clock.show(request.start)}; {advice}"
            if self.across:
                heading = table.headings[self.across[own.argmin()]]
                raise DataError(f"{table.name}: the heading {quote(heading)} {complaint}")
            raise table.fault(int(own.argmin()), times.columns[-1], complaint)

    def _values(
        self, quantity: Quantity, place: Place, positions: dict[int, Ints], slots: Slots
    ) -> tuple[Floats, np.ndarray]:
        """The values or bounds, and their signs of censoring."""
        table, shape, size = self.table, shape_of(quantity.axes), size_of(quantity.axes)
        distinct, count = slots.times, len(slots.times) + len(slots.further)
        if count * size > limits.PARAMETER_VALUES:
            raise DataError(
                f"{table.name}: {count:,} times of {quote(place.name)} make more values than the limit of "
                f"{limits.PARAMETER_VALUES:,}; use fewer times or strata"
            )
        offsets = np.arange(size).reshape(shape)
        mine = self._rows_of(place.columns.values())
        if place.named_in is not None:
            name = table.use(place.named_in)
            mine = (Matcher([place.name]).positions(name.distinct) != SKIPPED)[name.which]
        down = offsets[tuple(positions[place.keys[a]] * mine if a in place.keys else 0 for a in range(len(shape)))]
        wide = _wide_offsets(offsets, place)
        if self.across:
            table = table.take(mine)
            sources = [(table, c, (size * slots.rows[n] + down)[mine]) for n, c in enumerate(self.across)]
        else:
            sources = []
            for entry, column in place.columns.items():
                own = self._rows_of([column])
                sources.append((table.take(own), column, (size * slots.rows[0] + down + wide[entry])[own]))

        values, has_row = np.full(count * size, np.nan), np.zeros(count * size, bool)
        signs = np.zeros(len(values), np.int8)
        for table, column, at in sources:
            numbers, own_signs = checked_numbers(table, column, quantity)
            rows = np.flatnonzero(~np.isnan(numbers))
            has_row[at], values[at[rows]], signs[at[rows]] = True, numbers[rows], own_signs[rows]
            if len(differing := rows[(values[at[rows]] != numbers[rows]) | (signs[at[rows]] != own_signs[rows])]):
                other = table.row_numbers[rows[at[rows] == at[differing[0]]][-1]]
                raise table.fault(
                    int(differing[0]), column, f"differs from the value in row {other}, which has the same time"
                )
        by_time, absent = values.reshape(-1, size), ~has_row.reshape(-1, size)
        self._complete(quantity, place, by_time[: len(distinct)], absent[: len(distinct)], distinct)
        if quantity.censorable:
            self.table.reading.replicates += int((~np.isnan(by_time[len(distinct) :])).sum())
        return by_time, signs.reshape(-1, size)

    def _complete(self, quantity: Quantity, place: Place, values: Floats, absent: np.ndarray, times: Floats) -> None:
        """Fills in the values that have no row, and tells of those that have no column."""
        offsets = np.arange(size := size_of(quantity.axes)).reshape(shape_of(quantity.axes))
        picked = np.isin(np.arange(size), quantity.picked) if quantity.picked is not None else np.ones(size, bool)
        if not self.across:
            headed = np.isin(_without_axes(offsets, place.keys), _wide_offsets(offsets, place)[list(place.columns)])
            self._note_lacking_columns(quantity, np.flatnonzero(picked & ~headed))
            absent &= headed
        self._fill_absent(quantity, values, absent & picked, times)
        self.table.reading.missing += int(np.isnan(values[:, picked]).sum())

    def _note_lacking_columns(self, quantity: Quantity, entries: Ints) -> None:
        if len(entries):
            self.table.reading.doubt(
                f"columns of {quantity.names[0]}",
                f"{self.table.name} has no column for {listing(map(quantity.entry, entries[:200]))}, "
                "which is not scored; a column of NA says that this is meant",
            )

    def _fill_absent(self, quantity: Quantity, values: Floats, absent: np.ndarray, times: Floats) -> None:
        if not absent.any():
            return
        table, show = self.table, self.request.clock.show
        if self.keys.absent is None:
            time, entry = np.argwhere(absent)[0]
            never = [quantity.entry(e) for e in np.flatnonzero(absent.all(axis=0))[:200]]
            table.reading.doubt(
                "absent",
                f"{table.name} has no row for {quantity.entry(entry)} at time {show(times[time])}"
                + f", nor for {absent.sum() - 1:,} more values" * bool(absent.sum() > 1)
                + f"; {listing(never, 4)} has none at all" * bool(never)
                + ". They are taken as missing: write 'absent: 0' if a row is left out where its count is 0, or else "
                "'absent: missing'",
            )
        else:
            values[absent] = self.keys.absent


def _wide_offsets(offsets: np.ndarray, place: Place) -> Ints:
    """Those of the entries that differ only along the axes that run across the columns."""
    return offsets[tuple(0 if a in place.keys else slice(None) for a in range(offsets.ndim))].ravel()


def _without_axes(offsets: np.ndarray, dropped: Mapping[int, int]) -> Ints:
    """Each entry's offset with its positions on some axes put to 0."""
    first = offsets[tuple(slice(1) if a in dropped else slice(None) for a in range(offsets.ndim))]
    return np.broadcast_to(first, offsets.shape).ravel()


def _without_footnotes(table: Table) -> Table:
    end = footnotes_from(table)
    table.reading.skip(NOTES, len(table) - end)
    return table.take(np.arange(len(table)) < end)
