"""What the times and values of a series of reports show about the period that each covers."""

import math
from dataclasses import dataclass

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.clock import DAYS_PER_UNIT, Clock

SLACK = 0.01
_MONTHLY_SLACK = 0.12  # February beside January
_DAYS = {"week": 7.0, "month": 365.25 / 12, "year": 365.25}
_MONTHS = {"month": 1, "year": 12}


@dataclass(frozen=True)
class Period:
    length: float
    steady: bool  # the table names it, or most gaps have this length
    slack: float = SLACK  # by what share a period may differ and still be the same
    months: int = 0  # where it follows the calendar

    def lengths(self, clock: Clock, ends: Floats) -> Floats:
        """The length of the period that ends at each time."""
        if not self.months:
            return np.full(len(ends), self.length)
        month, since, until = _in_month(clock, ends)
        earlier, following = ((month + np.timedelta64(n - self.months, "M")).astype("datetime64[s]") for n in (0, 1))
        begins = following - until if _at_month_ends(until) else np.minimum(earlier + since, following)
        return (month + since - begins) / np.timedelta64(1, "D") / DAYS_PER_UNIT[str(clock.unit)]


def named_period(clock: Clock, name: str | None) -> Period | None:
    if name is None or clock.origin is None:
        return None
    return Period(_DAYS[name] / DAYS_PER_UNIT[str(clock.unit)], steady=True, months=_MONTHS.get(name, 0))


def usual_period(clock: Clock, times: Floats) -> Period | None:
    if len(times) < 2:
        return None
    gaps = np.diff(times)
    usual = float(np.sort(gaps)[(len(gaps) - 1) // 2])
    near = gaps[np.abs(gaps - usual) <= _MONTHLY_SLACK * usual]
    steady = len(near) >= max(2, 0.6 * len(gaps))
    days = usual * DAYS_PER_UNIT.get(str(clock.unit), 0)
    if clock.origin is not None and 27.5 < days < 1e5:
        _, since, until = _in_month(clock, times)
        if _at_month_ends(until) or (since == since[0]).all():
            return Period(usual, steady, months=round(days / _DAYS["month"]))
    uneven = np.ptp(near) > SLACK * usual or (clock.origin is None and abs(days - 31) < 0.1)
    return Period(float(near.mean()), steady, _MONTHLY_SLACK if uneven else SLACK)


def _in_month(clock: Clock, times: Floats) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each time's month, how long that has lasted, and how long it has left."""
    dates = np.asarray(clock.dates(times), "datetime64[s]")
    month = dates.astype("datetime64[M]")
    return month, dates - month, (month + np.timedelta64(1, "M")) - dates


def _at_month_ends(until: np.ndarray) -> bool:
    return bool((until <= np.timedelta64(1, "D")).all())


def in_a_run(gaps: Floats, count: int) -> np.ndarray:
    """Which gaps are among `count` or more equal ones in a row."""
    run = np.cumsum(np.abs(np.diff(gaps, prepend=gaps[0])) > SLACK * gaps)
    return np.bincount(run)[run] >= count


def never_falls(values: Floats) -> bool:
    """Whether the values rise for longer than counts for each period could, with Poisson noise and 10% more."""
    steps = np.diff(values)
    if (steps < 0).any() or (steps > 0).sum() < 5 or values[0] < 0 or values[-1] < 2 * values[0]:
        return False
    if np.ptp(steps) == 0:  # an exact line was not counted at all
        return False
    if values[0] > 0 and np.abs(np.log(values / np.geomspace(values[0], values[-1], len(values)))).max() < 0.1:
        return False  # exponential growth looks the same whether or not it is added up
    variance = values + (0.1 * values) ** 2
    scores = steps[values[1:] > 0] / np.sqrt(2 * (variance[1:] + variance[:-1])[values[1:] > 0])
    return math.prod((1 + math.erf(score)) / 2 for score in scores) < 0.002


def could_be_running_totals(values: Floats, after_reset: np.ndarray) -> bool:
    """Whether the values drop at resets, or else grow with no large fall. `after_reset` is for all but the first."""
    if not values.any():
        return True
    if after_reset.any():
        return bool(values[1:][after_reset].sum() <= 0.75 * values[:-1][after_reset].sum())
    return bool(np.ptp(values) > 0 and (np.maximum.accumulate(values) - values).max() < 0.5 * np.ptp(values))
