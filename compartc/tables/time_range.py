"""Which times `between` keeps."""

import datetime
from collections.abc import Mapping

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.clock import Clock
from compartc.common.errors import DataError, quote
from compartc.tables import cells, dates
from compartc.tables.cells import BadCell, Cell, cell_text
from compartc.tables.dates import Period
from compartc.tables.keys import TableKeys
from compartc.tables.times import Times, labelled_period, packed_date


def time_range(keys: TableKeys, times: Times, clock: Clock) -> tuple[float, float]:
    """A day, week, month or year is included whole."""
    ends = [-np.inf, np.inf]
    for side, cell in enumerate(keys.between or ()):
        try:
            ends[side] = ends[side] if cell == "" else _end(cell, keys, times, clock, last=bool(side))
        except BadCell as complaint:
            raise DataError(f"{quote(cell_text(cell))} in 'between' {complaint}") from None
    if ends[0] > ends[1]:
        raise DataError("'between' ends before it begins; write the earlier time first")
    return ends[0], ends[1]


def _end(cell: Cell, keys: TableKeys, times: Times, clock: Clock, *, last: bool) -> float:
    if (period := _period(cell, keys, times, clock)) is None:
        number = float(str(cell))
        return number + (1e-12 if last else -1e-12) * abs(number)  # for rounding
    if not last:
        return clock.time_of(period.first)
    whole_day = period.last.time() == datetime.time() and ":" not in cell_text(cell)
    return clock.time_of(period.last.replace(hour=23, minute=59, second=59) if whole_day else period.last)


def _period(cell: Cell, keys: TableKeys, times: Times, clock: Clock) -> Period | None:
    """None for a time on the model's clock. Otherwise an end may be spelt as the table's times are."""
    if cells.is_plain(cell) and not times.dated:
        return None
    if clock.origin is None:
        raise BadCell("is a date, but the model's time does not start on one; write a number")
    parts = keys.time if isinstance(keys.time, Mapping) else {}
    if times.period in ("week", "month") and parts and (dates.year_and_number(cell) or dates.labelled_number(cell)):
        return labelled_period(cell, parts.get("calendar"))
    if not cells.is_plain(cell):
        if times.period == "week" and dates.year_and_number(cell):
            raise BadCell("may be a week or a month; write a date, or a week as 2020-W11")
        return dates.DateReader([cell], clock.origin.year).read(cell)
    number = cells.whole_number(cell) or 0
    if 10_000_000 <= number < 100_000_000:
        return packed_date(cell)
    if times.period == "year" and 1000 <= number <= 9999:
        return dates.whole_year(number)
    if abs(number - clock.origin.year) < 100 or dates.year_and_number(cell):
        raise BadCell("may be a part of the calendar or a time since the start; write a date such as 2020-03-23")
    return None


def range_advice(times: Floats, period: str | None, clock: Clock, start: float, end: float | None) -> str:
    """The `between` that keeps what lies within the run. A period that ends on the start lies before it."""
    later = times[times > start] if period else times[times >= start]
    if not len(later):
        return "no time of the table is later, so start earlier"

    def text(time: float) -> str:
        days = clock.dates(np.array([time]))
        return f"{time:.15g}" if days is None else str(days[0])

    last = text(end) if end is not None and later.min() <= end < later.max() else "null"
    return f"start earlier, or leave those times out with between: [{text(later.min())}, {last}]"


def within(times: Floats, ends: tuple[float, float]) -> np.ndarray:
    return (times >= ends[0]) & (times <= ends[1])
