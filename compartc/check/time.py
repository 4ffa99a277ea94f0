"""The `time` and `data` sections."""

import datetime
import re

from compartc.check.files import fetch_file, table_keys, time_heading
from compartc.check.layout import KEYS, as_mapping, as_text, read_keys, require
from compartc.check.names import Context
from compartc.check.scope import Scope, read_date
from compartc.common.clock import DAYS_PER_UNIT, Clock
from compartc.common.errors import quote, suggest
from compartc.common.source import Problem
from compartc.ir.expressions import Kind
from compartc.ir.model import DataSection, Time
from compartc.syntax.outline import Value
from compartc.syntax.parser import parse
from compartc.tables.cells import BadCell
from compartc.tables.dates import DateReader

TIME_EXAMPLE = "time: {start: 0, end: 100, every: 1, dt: 0.1}"


def check_time(section: Value, context: Context) -> Time:
    keys = read_keys(section, KEYS["time"], TIME_EXAMPLE, context.report)
    unit = as_text(keys["unit"], "unit: day").value.strip() if "unit" in keys else None
    if unit and unit.lower().removesuffix("s") in DAYS_PER_UNIT:
        unit = unit.lower().removesuffix("s")
    context.clock = Clock(unit)
    scope, start = Scope(context), 0.0
    if "start" in keys:
        origin: datetime.date | None = _moment(keys["start"])
        if not origin and (node := parse(as_text(keys["start"], "start: 0"), "expression")).kind == "date":
            origin = read_date(node)
        if origin:
            context.clock = Clock(unit if unit in DAYS_PER_UNIT else "day", origin)
            if unit not in DAYS_PER_UNIT:
                place = keys.get("unit", keys["start"]).span
                context.report.error(
                    place, "with a date as start, the unit must be day, week or year", "write unit: day"
                )
        else:
            start = scope.number(keys["start"])
    end = None
    if "end" in keys:
        moment = _moment(keys["end"]) if context.clock.origin else None
        end = context.clock.time_of(moment) if moment else scope.number(keys["end"])
    if end is not None and end < start:
        context.report.error(keys["end"].span, "the end comes before the start", "make it later")
    every = scope.positive(keys["every"], "'every'") if "every" in keys else None
    dt = scope.positive(require(keys, "dt", section.span, TIME_EXAMPLE), "dt")
    context.start = start
    return Time(context.clock, start, end, every, dt, section.span)


def _moment(value: Value) -> datetime.datetime | None:
    """A date with a time of day, which no expression can hold."""
    text = as_text(value, "2020-03-23").value.strip()
    if not re.match(r"\d{4}-\d\d-\d\d[T ]+\d\d?:", text):
        return None
    try:
        return DateReader([], 0).read(text).last
    except BadCell:
        raise Problem(value.span, f"{quote(text)} is not a date and time", "write it like 2020-03-23 18:00") from None


def check_data(section: Value, context: Context) -> DataSection:
    keys = read_keys(section, KEYS["data"], "data: {file: cases.csv, time: week}", context.report)
    known = [*(entry.name for entry in context.entries if entry.kind in (Kind.OBSERVATION, Kind.INPUT)), *context.axes]
    columns = {}
    for key, value in as_mapping(keys["columns"], "{reports: cases}").pairs if "columns" in keys else ():
        if key.value not in known and key.value not in context.broken - {e.name for e in context.entries}:
            context.report.error(key.span, f"unknown observation {quote(key.value)}", suggest(key.value, known))
        columns[key.value] = as_text(value, "{reports: cases}").value
    if "values" in keys and "file" not in keys:
        raise Problem(keys["values"].span, "'values' names a column of a file, and there is none", "add a file")
    file = fetch_file(keys["file"], context)[0].value if "file" in keys else None
    return DataSection(file, time_heading(keys), columns, keys.get("file", section).span, table_keys(keys))
