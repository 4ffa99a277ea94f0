"""The keys that say how to read a table, whether they stand beside a `file` or come from `compartc.table`."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from compartc.common.errors import DataError, listing, quote, suggest
from compartc.tables import cells
from compartc.tables.cells import Cell, as_cell, cell_text
from compartc.tables.censoring import split_censored
from compartc.tables.dates import CALENDARS, is_date, labelled_number

FILE_KEYS = ("sheet", "where", "absent", "between", "recode", "every", "names", "replicates")  # for one file only
_NULLS = ("", "~", "null", "Null", "NULL")  # as YAML spells nothing
TIME_PARTS = ("year", "week", "month", "day", "calendar")
_PART_SETS = ("year", "year week calendar", "week calendar", "year month", "month", "year month day")


@dataclass(frozen=True)
class TableKeys:
    sheet: str | None = None
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    time: str | Mapping[str, str] | None = None  # a column, or the columns of TIME_PARTS
    absent: float | None = None  # 0, or NaN for "missing"
    column: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # by observation or axis
    between: tuple[Cell, Cell] | None = None  # "" for an open end
    recode: Mapping[Cell, Cell] = field(default_factory=dict)  # by `cells.code_of`
    every: float | None = None
    names: str | None = None
    values: str | None = None
    replicates: bool = False

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key)]


def read_where(given: Mapping[Any, Any]) -> dict[str, tuple[str, ...]]:
    where = {}
    for column, values in given.items():
        listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        if not listed or any(isinstance(value, Mapping | list | tuple) for value in listed):
            raise DataError(f"where takes a value or a list of values for {quote(column)}; write it like [US, '06']")
        where[cell_text(as_cell(column))] = tuple(cell_text(as_cell(value)) for value in listed)
    return where


def read_time_parts(given: Mapping[Any, Any]) -> dict[str, str]:
    parts = {str(key): cell_text(as_cell(value)) for key, value in given.items()}
    if unknown := [key for key in parts if key not in TIME_PARTS]:
        raise DataError(f"unknown part of a time {quote(unknown[0])}; {suggest(unknown[0], TIME_PARTS)}")
    if "week" in parts and parts.setdefault("calendar", "").lower() not in CALENDARS:
        raise DataError(
            "weeks need their calendar; add 'calendar: iso' if they end on Sunday, "
            "or 'calendar: mmwr' if they are the CDC's and end on Saturday"
        )
    if set(parts) not in [set(names.split()) for names in _PART_SETS]:
        raise DataError(f"{listing(parts) or 'nothing'} makes no time; give year with week, month, or month and day")
    return parts | ({"calendar": parts["calendar"].lower()} if "week" in parts else {})


def read_absent(given: object) -> float:
    if str(given) not in ("missing", "0", "0.0"):
        raise DataError(f"absent cannot be {quote(given)}; write 0 or missing")
    return math.nan if given == "missing" else 0.0


def read_between(given: object) -> tuple[Cell, Cell]:
    example = "write it like [2024-01-01, 2024-06-30], with null for an open end"
    ends = list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else []
    if len(ends) != 2:
        raise DataError(f"between takes the first time and the last; {example}")
    first, last = ("" if (cell := as_cell(end)) in _NULLS else cell for end in ends)
    for end in (first, last):
        if end != "" and not (cells.is_plain(end) or is_date(end) or labelled_number(end)):
            raise DataError(f"{quote(cell_text(end))} in 'between' is no time; {example}")
    return first, last


def read_recode(given: Mapping[Any, Any]) -> dict[Cell, Cell]:
    recode: dict[Cell, Cell] = {}
    for written, value in given.items():
        meaning = as_cell(value)
        if meaning in ("missing", *_NULLS) or cells.is_missing(meaning):
            meaning = ""
        elif not cells.is_plain(cells.bound_of(meaning)):
            raise DataError(
                f"recode cannot make {quote(cell_text(meaning))} of {quote(written)}; "
                'write a number, missing, or a limit such as "<50"'
            )
        elif not split_censored(meaning):
            meaning = float(str(meaning))
        if recode.setdefault(cells.code_of(as_cell(written)), meaning) != meaning:
            raise DataError(f"recode gives {quote(written)} two meanings; keep one")
    return recode


def read_every(given: object) -> float:
    top, _, bottom = str(given).partition("/")
    with suppress(ValueError, ZeroDivisionError):
        if 0 < (every := float(top) / float(bottom or 1)) < math.inf:
            return every
    raise DataError(f"every cannot be {quote(given)}; write a number above 0 in the model's unit, such as 7 or 1/52")


def read_replicates(given: object) -> bool:
    if (word := str(given).lower()) not in ("true", "false", "yes", "no"):
        raise DataError(f"replicates cannot be {quote(given)}; write true or false")
    return word in ("true", "yes")


def check_names(keys: TableKeys) -> None:
    if keys.values and not keys.names:
        raise DataError(
            "'values' needs 'names', the column that says what each row holds; "
            "for a column that holds only one thing, use 'column' or 'columns'"
        )
