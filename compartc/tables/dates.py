"""Dates and calendar periods as people spell them. What is ambiguous is settled by the other cells, or refused."""

import calendar
import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from compartc.tables.cells import BadCell, Cell, cell_text, is_number, refuse_formula, whole_number

CALENDARS = {"iso": "iso", "mmwr": "cdc"}  # with epiweeks's names for them

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:length]: n for n, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)}
_CLOCK = r"(?:[ T]+(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([AaPp][Mm])?(?: ?Z| ?UTC| ?[-+]\d\d(?::?\d\d)?)?)?"
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})" + _CLOCK)
_CLOCK_AT_END = re.compile(r"(.*?)" + _CLOCK)
_WEEK = re.compile(r"(\d{4})[-/ ]?W(\d\d?)(?:-([1-7]))?", re.IGNORECASE)
_DAY_TO_DAY = re.compile(r"(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)")  # as pandas writes a week
_YEAR_AND_NUMBER = re.compile(r"(\d{4})(?:[-/_ ]|-?[Mm])(\d\d?)")
_NUMBER_AND_YEAR = re.compile(r"(\d\d?)[-/](\d{4})")
_ISO_HINT = "write dates as 2020-03-23"


@dataclass(frozen=True)
class Period:
    """A stretch of whole days; or, with no `kind`, one moment."""

    first: datetime.datetime
    last: datetime.datetime
    kind: str | None = None


def week(year: int, number: int, system: str) -> Period:
    import epiweeks

    try:
        days = epiweeks.Week(year, number, CALENDARS[system]).daydate
        first = datetime.datetime.combine(days(0 if system == "iso" else 6), datetime.time())
        return Period(first, first + datetime.timedelta(6), "week")
    except (ValueError, OverflowError):
        raise BadCell(f"is not a week of {year} in the {system} calendar") from None


def month(year: int, number: int) -> Period:
    if not (1 <= number <= 12 and 1 <= year <= 9999):
        raise BadCell(f"is not a month of {year}")
    first = datetime.datetime(year, number, 1)
    return Period(first, first.replace(day=calendar.monthrange(year, number)[1]), "month")


def whole_year(year: int) -> Period:
    return Period(month(year, 1).first, month(year, 12).last, "year")


def moment(year: int, month_number: int, day: int, clock: Sequence[str | None] = (None,) * 4) -> Period:
    hour, minute, second = (int(part or 0) for part in clock[:3])
    if clock[3]:
        hour = hour % 12 + 12 * (clock[3].lower() == "pm")
    try:
        date = datetime.datetime(year, month_number, day, hour, minute, second)
    except (ValueError, OverflowError):
        raise BadCell("is not a date in the calendar, or orders day and month unlike the other rows") from None
    return Period(date, date)


def month_number(cell: Cell) -> int | None:
    return whole_number(cell) or _MONTH_NUMBERS.get(cell_text(cell).lower().rstrip("."))


def year_and_number(cell: Cell) -> tuple[int, int] | None:
    """The parts of 2020-11, 11/2020 or 202011, which may be a week or a month."""
    text = cell_text(cell)
    if found := _YEAR_AND_NUMBER.fullmatch(text) or re.fullmatch(r"((?:1[6-9]|20)\d\d)([0-5]\d)", text):
        return int(found[1]), int(found[2])
    return (int(found[2]), int(found[1])) if (found := _NUMBER_AND_YEAR.fullmatch(text)) else None


def labelled_number(cell: Cell) -> tuple[int, int] | None:
    """The year and the number beside a word in any language: 2024-U01, KW 1/2024 or 2024年第1週."""
    text = cell_text(cell)
    groups = sorted(re.findall("[0-9]+", text), key=len)
    if len(text) > 30 or len(groups) != 2 or len(groups[0]) > 2 or len(groups[1]) != 4 or is_number(cell):
        return None
    return None if _words(text) or re.search(r"(?i)(?<![a-z])q", text) else (int(groups[1]), int(groups[0]))


def written_week(cell: Cell) -> tuple[int, int] | None:
    found = _WEEK.fullmatch(cell_text(cell))
    return (int(found[1]), int(found[2])) if found and not found[3] else None


def is_date(cell: Cell) -> bool:
    """Whether it has the form of a date or a period. No plain number does."""
    if not isinstance(cell, str):
        return isinstance(cell, datetime.datetime)
    forms = (_NUMERIC_DATE, _WEEK, _DAY_TO_DAY, _YEAR_AND_NUMBER, _NUMBER_AND_YEAR)
    return any(form.fullmatch(cell) for form in forms) or _words(cell) is not None


def _words(text: str) -> tuple[str, int, str | None, Sequence[str | None]] | None:
    """The year, month, day and time of day in 23 Mar 2020, Monday, March 23rd 2020 or Mar 2020."""
    if len(text) > 60 or not re.search("[A-Za-z]{3}", text) or not (split := _CLOCK_AT_END.fullmatch(text)):
        return None
    parts = re.findall(r"[^\W\d_]+|[0-9]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", split[1].lower()))
    if parts and re.fullmatch(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?", parts[0]):
        del parts[0]
    digits, names = [p for p in parts if p.isascii() and p.isdigit()], [p for p in parts if not p.isdigit()]
    if len(names) != 1 or names[0] not in _MONTH_NUMBERS or not 1 <= len(digits) <= 2:
        return None
    year, *day = digits if len(digits[0]) == 4 else digits[::-1]
    if len(year) not in ((2, 4) if day else (4,)) or (day and len(day[0]) > 2):
        return None
    return year, _MONTH_NUMBERS[names[0]], day[0] if day else None, split.groups()[1:]


class DateReader:
    """Reads the dates of one column, whose cells decide together whether the day or the month comes first."""

    def __init__(self, cells: Sequence[Cell], near_year: int) -> None:
        self.near_year = near_year
        matches = (_NUMERIC_DATE.fullmatch(cell) for cell in cells if isinstance(cell, str))
        self._short = [found for found in matches if found and len(found[1]) <= 2]
        self.day_first = self._day_comes_first()
        self.year_may_be_first = self._year_may_be_first()

    def _day_comes_first(self) -> bool | None:
        for found in self._short:
            if int(found[1]) > 12 or int(found[3]) > 12:
                return int(found[1]) > 12
        return True if any(found[2] == "." for found in self._short) else None

    def _year_may_be_first(self) -> bool:
        """20/03/23 is taken for 20 March 2023 only where that brings the column's dates closer together."""
        unsure = [(found[1], found[3], found[4]) for found in self._short if len(found[4]) <= 2]
        with suppress(BadCell):
            spans = []
            for order in ((0, 1, 2), (2, 1, 0) if self.day_first is not False else (2, 0, 1)):
                days = [moment(self._year(p[order[0]]), int(p[order[1]]), int(p[order[2]])).last for p in unsure]
                spans.append(max(days) - min(days) if days else None)
            return spans[0] is not None and spans[1] is not None and spans[0] <= spans[1]
        return False

    def _year(self, digits: str) -> int:
        """A year without its century lies in the one that brings it nearest to the model's start."""
        year = int(digits)
        return year if len(digits) > 2 else year + 100 * round((self.near_year - year) / 100)

    def read(self, cell: Cell) -> Period:
        if isinstance(cell, datetime.datetime):
            return Period(cell, cell)
        text = cell_text(cell)
        if found := _NUMERIC_DATE.fullmatch(text):
            return self._numeric(found)
        if found := _WEEK.fullmatch(text):
            period = week(int(found[1]), int(found[2]), "iso")
            day = period.first + datetime.timedelta(int(found[3] or 1) - 1)
            return Period(day, day) if found[3] else period
        if found := _DAY_TO_DAY.fullmatch(text):
            first, last = (self.read(end).last for end in found.groups())
            if (last - first).days == 6:
                return Period(first, last, "week")
        if words := _words(text):
            year, number, day_text, clock = words
            return moment(self._year(year), number, int(day_text), clock) if day_text else month(int(year), number)
        if is_date(text) and (parts := year_and_number(text)):
            return month(*parts)
        refuse_formula(cell)
        raise BadCell(f"is not a date; {_ISO_HINT}, weeks as 2020-W13 and months as 2020-03")

    def _numeric(self, found: re.Match[str]) -> Period:
        first, second, clock = int(found[1]), int(found[3]), found.groups()[4:]
        if len(found[1]) > 2:
            return moment(first, second, int(found[4]), clock)
        if self.day_first is None and first != second:
            raise BadCell(f"is ambiguous: day and month could be either way round; {_ISO_HINT}")
        if len(found[4]) in (1, 3) or (len(found[4]) == 2 and self.year_may_be_first):
            raise BadCell(f"is ambiguous: its year has no century, and could stand first or last; {_ISO_HINT}")
        return moment(self._year(found[4]), *((second, first) if self.day_first else (first, second)), clock)
