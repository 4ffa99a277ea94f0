"""The model's time for each row of a table."""

import datetime
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.clock import Clock
from compartc.common.errors import DataError, quote
from compartc.tables import cells, dates
from compartc.tables.cells import BadCell, Cell, cell_text, whole_number
from compartc.tables.closing_rows import is_no_time
from compartc.tables.dates import Period
from compartc.tables.labels import fold
from compartc.tables.table import Table
from compartc.tables.time_columns import part_column, parts_advice

Anchor = Literal["first", "middle", "last"]  # the moment of a period that stands for it

_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30).toordinal()
_WRAPS_AT = {"week": (52, 53), "month": (12,), "day": (28, 29, 30, 31, 365, 366)}
_UNDATED = "but the model's time does not start on one; see time: start"


@dataclass(frozen=True)
class Times:
    values: Floats  # for each row; NaN in one that is not needed and cannot be read
    period: str | None
    columns: list[int]
    dated: bool = True  # false for plain numbers


@dataclass(frozen=True)
class TimeReader:
    table: Table
    clock: Clock
    anchor: Anchor
    needed: np.ndarray  # whether a row is read for its values; the others only tell which times the table has

    def _each(self, column: int, read: Callable[[Cell], object]) -> list:
        """The value of each distinct cell, or None."""
        found, values = self.table.columns[column], []
        needed = np.bincount(found.which[self.needed], minlength=len(found.distinct)) > 0
        for n, cell in enumerate(found.distinct):
            try:
                values.append(read(cell))
            except BadCell as complaint:
                if needed[n]:
                    raise self._fault(found.which == n, column, f"{complaint}{self._other_way(cell, column)}") from None
                values.append(None)
        return values

    def _other_way(self, cell: Cell, column: int) -> str:
        if is_no_time(cell) and not all(map(is_no_time, self.table.columns[column].distinct)):
            return ". If the row has no time, as a total has none, leave such rows out with between: [null, null]"
        if self.clock.origin and dates.labelled_number(cell) and not dates.is_date(cell):
            return (
                f". If it is a week, write time: {{week: {self.table.title(column)}, calendar: iso}} or calendar: mmwr"
            )
        return ""

    def _fault(self, rows: np.ndarray | bool, column: int, complaint: str) -> DataError:
        return self.table.fault(int((rows & self.needed).argmax()), column, complaint)

    def _placed(self, periods: Sequence[Period | None], which: np.ndarray, columns: list[int]) -> Times:
        kind = next(period.kind for period in [periods[which[self.needed.argmax()]]] if period)
        differs = np.array([period is not None and period.kind != kind for period in periods])[which]
        if (differs & self.needed).any():
            raise self._fault(differs, columns[0], f"is not a {kind or 'date'}, as the first time is; use one form")
        values = np.array([self._time_of(period) if period else np.nan for period in periods])[which]
        return Times(np.where(differs, np.nan, values), kind, columns)

    def _time_of(self, period: Period) -> float:
        if period.kind and self.anchor == "middle":
            return self.clock.time_of(period.first + (period.last - period.first + datetime.timedelta(1)) / 2)
        return self.clock.time_of(period.last if self.anchor == "last" else period.first)

    def _periods(self, column: int, read: Callable[[Cell], Period]) -> Times:
        return self._placed(self._each(column, read), self.table.columns[column].which, [column])

    def from_column(self, column: int) -> Times:
        found, origin = self.table.columns[column], self.clock.origin
        wanted = found.take(self.needed).distinct if not self.needed.all() else found.distinct
        if any(map(dates.is_date, wanted[:3])):
            if origin is None:
                raise self._fault(
                    np.array([*map(dates.is_date, found.distinct)])[found.which], column, f"is a date, {_UNDATED}"
                )
            self._refuse_unclear_weeks(column, wanted)
            return self._periods(column, dates.DateReader(found.distinct, origin.year).read)
        if origin and all(re.fullmatch(r"(1[6-9]|20)\d\d[01]\d[0-3]\d", cell_text(cell)) for cell in wanted):
            return self._periods(column, packed_date)
        sign = self.table.decimal_sign(column)
        numbers = self._each(column, lambda cell: self._number(cell, sign))
        values = np.array(numbers, float)[found.which]
        if origin and self._are_years(column, values[self.needed]):
            return self._periods(column, lambda cell: dates.whole_year(_whole(cell, "a year", 1000)))
        self._check_numbers(column, wanted, values[self.needed])
        return Times(values, None, [column], dated=False)

    def _number(self, cell: Cell, sign: str | None) -> float:
        cells.refuse_formula(cell)
        if cell == "":
            raise BadCell("must be a number or a date; a time cannot be missing")
        if not cells.is_number(cell) or not np.isfinite(value := cells.read_number(cell, sign)):
            forms = "a date such as 2020-03-23, a week such as 2020-W13, " * bool(self.clock.origin)
            raise BadCell(f"is not a number, so it is no time; give {forms}a number, or name another column as 'time'")
        return value

    def _refuse_unclear_weeks(self, column: int, wanted: list[Cell]) -> None:
        """2020-11 and 202011 may be weeks or months, and only ISO's weeks are written 2020-W11."""
        heading = self.table.headings[column]
        numbers = [parts[1] for cell in wanted if (parts := dates.year_and_number(cell))]
        seasons = (re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", cell_text(cell)) for cell in wanted)
        if len(wanted) > 1 and all(found and int(found[2]) == (int(found[1]) + 1) % 100 for found in seasons):
            raise self._fault(True, column, "looks like a season of two years; give the date on which each ends")
        packed, weekly = not dates.is_date(wanted[0]), re.search("week|wk|woche|semaine|semana", fold(heading))
        if (len(numbers) == len(wanted) and (packed or weekly or max(numbers) > 12)) or (
            re.search("mmwr|epi", fold(heading)) and dates.written_week(wanted[0])
        ):
            advice = f"time: {{week: {heading}, calendar: mmwr}} or calendar: iso"
            months = f", or for months time: {{month: {heading}}}" * (not weekly and max(numbers, default=13) <= 12)
            raise self._fault(
                True, column, f"looks like the label of a week{' or a month' * bool(months)}; write {advice}{months}"
            )

    def _are_years(self, column: int, values: Floats) -> bool:
        assert self.clock.origin
        year, heading = self.clock.origin.year, self.table.headings[column]
        if not (max(year - 300, 1000) <= values.min() <= year + 150 and values.max() <= year + 300):
            return False
        if self.clock.unit == "year" or "year" in fold(heading):
            if (values != np.rint(values)).any():
                advice = f"give dates, or start the model on a number, as in 'start: {year}' with 'unit: year'"
                raise self._fault(True, column, f"is a year with decimals, in a model that starts on a date; {advice}")
            return True
        if str(self.clock.unit) not in fold(heading):
            self.table.reading.doubt(
                "years",
                f"{self.table.name}: the times in {quote(heading)} are read as {self.clock.unit}s since the start, but "
                f"look like years; if they are, write time: {{year: {heading}}}",
            )
        return False

    def _check_numbers(self, column: int, wanted: list[Cell], values: Floats) -> None:
        heading, origin = self.table.headings[column], self.clock.origin
        if origin and all(map(dates.year_and_number, wanted)):
            self._refuse_unclear_weeks(column, wanted)
        serial = origin.toordinal() - _SPREADSHEET_EPOCH if origin else 0
        if origin and (values > 1e8).all():
            raise self._fault(True, column, "looks like seconds or milliseconds since 1970; write dates as 2020-03-23")
        if serial > 10_000 and (values > serial - 3_650).all():
            raise self._fault(True, column, "looks like a spreadsheet's number for a date; format the column as dates")
        if not origin and all(re.fullmatch(r"(19|20)\d\d[0-5]\d(\d\d)?", cell_text(cell)) for cell in wanted):
            self.table.reading.doubt(
                "packed dates",
                f"{self.table.name}: the times in {quote(heading)} are read as plain numbers, but look like dates or "
                "weeks; if they are, start the model on a date",
            )
        for part, tops in _WRAPS_AT.items():
            if part in fold(heading) or part == self.clock.unit:
                self._check_wrapping(column, values, part, tops)

    def _check_wrapping(self, column: int, values: Floats, part: str, tops: tuple[int, ...]) -> None:
        """Weeks, months and days that start again each year are no times."""
        table, heading = self.table, quote(self.table.headings[column])
        if values.max() > tops[-1] or (values != np.rint(values)).any():
            return
        coarser = [
            c for name in ("year", "month")[: 1 + (part == "day")] if (c := part_column(table, name)) is not None
        ]
        order = np.zeros(len(values))
        for other in (table.columns[c] for c in coarser if c != column):
            numbers = np.array([dates.month_number(cell) or 0 for cell in other.distinct], float)
            order = 100 * order + numbers[other.which[self.needed]]
        if order.any() and (np.diff(values[np.lexsort((values, order))]) < 0).any():
            raise DataError(
                f"{table.name}: the column {heading} starts again within the table, so it does not put the rows in "
                f"order; {parts_advice(table)}"
            )
        falls = np.flatnonzero(np.diff(values) < 0)
        if len(falls) and values[0] > values[-1] and values[falls[0]] in tops and values[falls[0] + 1] <= 1:
            doubt = f"goes from {values[falls[0]]:g} back to {values[falls[0] + 1]:g}, and the rows are sorted by it"
            table.reading.doubt(
                "wraps", f"{table.name}: the column {heading} {doubt}; if a year ends there, give dates"
            )
        elif self.clock.origin and order.any() and len(coarser) == 1 and 1000 < order.min() < 9999:
            new_year = self.clock.time_of(datetime.date(int(order.min()), 1, 1))
            if abs(new_year) > 1.5 and values.min() > 1:
                table.reading.doubt(
                    "wraps",
                    f"{table.name}: the column {heading} is read as {self.clock.unit}s since the model's start; if it "
                    f"counts from the start of each year, then {parts_advice(table)}",
                )

    def from_parts(self, parts: Mapping[str, str]) -> Times:
        table = self.table
        columns = {part: table.require(heading) for part, heading in parts.items() if part != "calendar"}
        last = columns[next(part for part in ("day", "week", "month", "year") if part in columns)]
        if self.clock.origin is None:
            raise self._fault(True, last, f"is part of a date, {_UNDATED}")
        if "year" not in columns:
            return self._periods(last, lambda cell: labelled_period(cell, parts.get("calendar")))
        numbers = [
            np.array([n or 0 for n in self._each(column, _PART_READERS[part])])[table.columns[column].which]
            for part in ("year", "week", "month", "day")
            if (column := columns.get(part)) is not None
        ]
        _, first, which = np.unique(
            np.ravel_multi_index(numbers, [10_000] * len(numbers)), return_index=True, return_inverse=True
        )
        needed = np.bincount(which[self.needed], minlength=len(first)) > 0
        periods: list[Period | None] = []
        for n, row in enumerate(first):
            try:
                periods.append(_period_from([int(part[row]) for part in numbers], parts.get("calendar")))
            except BadCell as complaint:
                if needed[n]:
                    raise self._fault(which == n, last, str(complaint)) from None
                periods.append(None)
        return self._placed(periods, which, list(columns.values()))


def _whole(cell: Cell, what: str, least: int = 1) -> int:
    if not least <= (number := whole_number(cell) or 0) <= 9999:
        raise BadCell(f"is not {what}")
    return number


_PART_READERS: dict[str, Callable[[Cell], int]] = {
    "year": lambda cell: _whole(cell, "a year with its century", 1000),
    "week": lambda cell: _whole(re.sub(r"^[^\W\d]+[. ]*|[. ]*[^\W\d]+$", "", cell_text(cell)), "the number of a week"),
    "month": lambda cell: _whole(float(dates.month_number(cell) or 0), "a month's number or English name"),
    "day": lambda cell: _whole(cell, "a day of a month"),
}


def _period_from(numbers: Sequence[int], calendar: str | None) -> Period:
    if calendar:
        return dates.week(numbers[0], numbers[1], calendar)
    if len(numbers) == 3:
        return dates.moment(numbers[0], numbers[1], numbers[2])
    return dates.month(*numbers) if len(numbers) == 2 else dates.whole_year(numbers[0])


def labelled_period(cell: Cell, calendar: str | None) -> Period:
    if not calendar and dates.written_week(cell):
        raise BadCell("is a week and not a month; write 'week:' in place of 'month:', with its calendar")
    if not (numbers := dates.year_and_number(cell) or dates.labelled_number(cell)):
        if dates.is_date(cell):
            raise BadCell("needs no parts; name its column alone, as in 'time: date'")
        if re.search(r"(?<!\d)\d{4}(?!\d)", cell_text(cell)):
            raise BadCell(f"is not a year and the number of a {'week' if calendar else 'month'}, as 2020-11 is")
        raise BadCell("does not hold a year too, as 202011 or 2020-11 do; name the column of years with 'year:'")
    return dates.week(*numbers, calendar) if calendar else dates.month(*numbers)


def packed_date(cell: Cell) -> Period:
    if not (found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", cell_text(cell))):
        raise BadCell("is not a date")
    return dates.moment(int(found[1]), int(found[2]), int(found[3]))
