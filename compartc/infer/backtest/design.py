"""Which rows of the data each origin knows, and which it forecasts."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartc.common.arrays import Floats, Ints, join
from compartc.common.errors import DataError, listing, quote, warn
from compartc.infer.likelihood.task import Task
from compartc.run.arguments.numbers import whole
from compartc.run.arguments.options import Times
from compartc.run.driver.filter import MOST_PARTICLES
from compartc.run.plan.schedule import read_times
from compartc.run.results.scoring import check_periods

# In parts of the gap between two rows. An origin's slack only forgives rounding, since more would let in later data.
# That of `ahead` lets 1/12 of a year find the next month.
_ORIGIN_SLACK, _AHEAD_SLACK = 1e-3, 0.1


@dataclass(frozen=True)
class Window:
    origin: float
    known: int  # how many rows lie at or before the origin
    rows: Ints  # to score
    ahead: Floats  # of each, as it was asked for


@dataclass(frozen=True)
class Design:
    windows: list[Window]
    nsim: int
    particles: int

    @property
    def rows(self) -> Ints:
        """Of every target, window after window."""
        return join([window.rows for window in self.windows])

    @property
    def origins(self) -> Floats:
        return np.concatenate([np.full(len(window.rows), window.origin) for window in self.windows])

    @property
    def ahead(self) -> Floats:
        return np.concatenate([window.ahead for window in self.windows])


def read_design(task: Task, origins: Times, ahead: Any, nsim: int, particles: int) -> Design:
    program, data, ahead = task.plan.program, task.data, _read_ahead(ahead)
    times, show = data.times, program.model.time.clock.show
    try:
        origins = read_times(program.model, origins, -np.inf)
    except DataError as error:
        raise DataError(f"in origins, {error}") from None
    gaps = np.minimum(np.diff(times, prepend=-np.inf), np.diff(times, append=np.inf)) if len(times) > 1 else np.ones(1)
    slack = _ORIGIN_SLACK * gaps
    if len(outside := origins[(origins < times[0] - slack[0]) | (origins > times[-1] + slack[-1])]):
        raise DataError(
            f"the origin {show(outside[0])} is outside the data, which go from {show(times[0])} to {show(times[-1])}"
        )
    windows, lacking, has_value = [], [], np.asarray(data.present.any(axis=1))
    for origin in origins:
        known, wanted = int(np.searchsorted(times - slack, origin, side="right")), origin + ahead
        rows = np.searchsorted((times[1:] + times[:-1]) / 2, wanted)
        found = (np.abs(times[rows] - wanted) <= _AHEAD_SLACK * gaps[rows]) & (rows >= known) & has_value[rows]
        if len(twice := np.flatnonzero(np.diff(rows[found]) == 0)):
            first, second = ahead[found][twice[0] : twice[0] + 2]
            raise DataError(
                f"{first:g} and {second:g} ahead both come to the data at {show(times[rows[found][twice[0]]])}; "
                f"{_about_ahead(task)}"
            )
        lacking += list(wanted[~found])
        if found.any():
            windows.append(Window(float(origin), known, rows[found], ahead[found]))
    absent = listing(map(show, np.unique(lacking)), 4)
    if not windows:
        raise DataError(
            f"there are no data to score at any time ahead of an origin: {absent}; the data go from "
            f"{show(times[0])} to {show(times[-1])}, and {_about_ahead(task)}"
        )
    if lacking:
        asked = len(origins) * len(ahead)
        warn(f"{len(lacking)} of the {asked} forecasts are left out, since there are no data to score at {absent}")
    design = Design(windows, whole("nsim", nsim, most=2**40), whole("particles", particles, most=MOST_PARTICLES))
    for observation in program.model.observations:
        check_periods(task.plan, observation, data, None, np.unique(design.rows), np.unique(design.rows))
    return design


def _read_ahead(given: Any) -> Floats:
    given = given[()] if isinstance(given, np.ndarray) else given
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values or not all(
        isinstance(value, numbers.Real) and not isinstance(value, np.timedelta64) and 0 < float(value) < np.inf
        for value in values
    ):
        raise DataError(
            f"ahead must be numbers above 0 in the model's unit of time, such as [7, 14], not {quote(given)}"
        )
    return np.unique(np.array(values, float))


def _about_ahead(task: Task) -> str:
    unit, gaps = task.plan.program.model.time.clock.unit, np.diff(task.data.times)
    spacing = f", in which the data are about {np.median(gaps):.6g} apart" if len(gaps) else ""
    return f"ahead is in {f'{unit}s' if unit else 'the unit of time of the model'}{spacing}"
