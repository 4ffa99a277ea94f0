"""The times at which a report was due, but a table has no row at all."""

import math
from dataclasses import dataclass

import numpy as np

from compartc.common import limits
from compartc.common.arrays import Floats
from compartc.common.clock import DAYS_PER_UNIT, Clock
from compartc.common.errors import DataError

_SLACK = 0.1  # of the spacing, for times that were rounded
_DAYS_IN_MONTH = 365.25 / 12


@dataclass(frozen=True)
class Gaps:
    unreported: Floats  # on the grid, with no row
    off_grid: Floats  # with a row


def find_gaps(times: Floats, first: float, every: float, clock: Clock) -> Gaps:
    """On the grid through `first`. The times are in order, each once."""
    steps = (times - first) / every
    if not steps[-1] - steps[0] <= limits.PARAMETER_VALUES:
        raise DataError(
            f"'every: {every:g}' makes more times than the limit of {limits.PARAMETER_VALUES:,}; "
            "give the spacing of the reports in the model's unit"
        )
    if (monthly := _monthly_gaps(times, first, every, clock)) is not None:
        return Gaps(monthly, np.zeros(0))
    on_grid = np.abs(steps - np.rint(steps)) <= _SLACK
    due = np.arange(math.ceil(steps[0]), math.floor(steps[-1]) + 1)
    return Gaps(clock.tidy(first + every * np.setdiff1d(due, np.rint(steps[on_grid]))), times[~on_grid])


def _monthly_gaps(times: Floats, first: float, every: float, clock: Clock) -> Floats | None:
    """Months differ in length, so reports at one place in the month follow the calendar."""
    if (stamps := clock.dates(np.append(times, first))) is None:
        return None
    unit = DAYS_PER_UNIT[str(clock.unit)]
    span = round(every * unit / _DAYS_IN_MONTH)
    if not span or abs(every * unit / span - _DAYS_IN_MONTH) > 0.6:
        return None
    months = stamps.astype("datetime64[M]").astype(np.int64)
    if ((months - months[-1]) % span).any():
        return None
    due = np.arange(months[0], months[-2] + 1, span)
    begins, ends = (
        ((due + n).astype("datetime64[M]") - np.datetime64(clock.origin, "s")) / np.timedelta64(1, "D") / unit
        for n in (0, 1)
    )
    reported = np.searchsorted(due, months[:-1])
    for grid in (ends - 1 / unit, begins + times[0] - begins[0], (begins + ends) / 2):
        if np.abs(grid[reported] - times).max() * unit <= 1:
            return clock.tidy(np.delete(grid, reported))
    return None


def likely_spacing(times: Floats, period: str | None, clock: Clock) -> float | None:
    """The widest grid that all the times lie on, unless nearly all of it would be empty."""
    if len(gaps := np.diff(times)) < (1 if period else 2):
        return None
    unit = DAYS_PER_UNIT.get(str(clock.unit), 1.0)
    if period:
        spacings = [{"week": 7.0, "month": _DAYS_IN_MONTH, "year": 365.25}[period] / unit]
    else:
        months = round(gaps.min() * unit / _DAYS_IN_MONTH) if clock.origin else 0
        spacings = [months * _DAYS_IN_MONTH / unit] * bool(months) + [float(gaps.min())]
        spacings += [float(np.gcd.reduce(np.rint(np.minimum(gaps * clock.grain, 1e18)).astype(np.int64)) / clock.grain)]
    most = min(50 * len(times), limits.PARAMETER_VALUES - 1)
    for every in spacings:
        if every * most >= times[-1] - times[0] and not len(find_gaps(times, times[0], every, clock).off_grid):
            return every
    return None
