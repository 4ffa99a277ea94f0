"""Compares the time over which an accumulator counts with the period that a report plainly covers."""

import enum
from dataclasses import dataclass

import numpy as np

from compartc.common.arrays import Floats
from compartc.ir.model import Time
from compartc.run.advice.spacing import SLACK, Period, could_be_running_totals, in_a_run, never_falls, usual_period


class Cause(enum.Enum):
    ON_START = enum.auto()
    FIRST_PERIOD = enum.auto()
    MISSING_ROW = enum.auto()
    ROWS_BETWEEN = enum.auto()
    SPACING_CHANGES = enum.auto()
    OUT_OF_PHASE = enum.auto()
    OTHER_PERIOD = enum.auto()
    RUNNING_TOTALS = enum.auto()


@dataclass(frozen=True)
class Mismatch:
    cause: Cause
    time: float
    covered: float  # by the accumulator
    wanted: float  # by the report; 0 if nothing shows it
    period: Period | None


@dataclass(frozen=True)
class Reports:
    """The entries of one observation that have values at the same times."""

    name: str
    time: Time
    rows: Floats  # all output times
    present: np.ndarray  # which of them have a report
    values: Floats | None = None  # added over the entries; None at times that the caller chose
    named: Period | None = None
    counts_only: bool = False  # whether the observation reads no state but one accumulator
    censored: np.ndarray | None = None  # which of the values are only the least that they can be

    @property
    def times(self) -> Floats:
        return self.rows[self.present]

    @property
    def tolerance(self) -> float:
        """The schedule's, within which two stops are one."""
        return 1e-6 * float(np.diff(self.rows).min(initial=self.time.dt)) + 4 * float(np.spacing(abs(self.rows).max()))

    def period(self, start: float) -> Period | None:
        """The spacing of the reports where it is regular, and otherwise the table's."""
        clock, skipped = self.time.clock, np.diff(np.flatnonzero(self.present))
        if len(skipped) and skipped.min() > 1:
            # Two reports alone show no spacing, unless they are far apart and the start agrees.
            times = np.append(start, self.times) if len(skipped) == 1 and skipped[0] >= 5 else self.times
            own = usual_period(clock, times)
            if own and own.steady and np.diff(times).min() > 0.88 * own.length:
                return own
        return self.named or usual_period(clock, self.rows)

    def mismatch(self, start: float, reset_every: float | None) -> Mismatch | None:
        """The first, were the run to begin at `start` and the accumulator to have this `reset_every`."""
        period, times = self.period(start), self.times
        wanted = period.lengths(self.time.clock, times) if period else np.zeros(len(times))
        # A report of 0 on the start agrees with an empty accumulator, and is how a simulation's own table begins.
        later = times > start + self.tolerance
        if not later[0] and self.values is not None and self.values[0] != 0:
            return Mismatch(Cause.ON_START, times[0], 0, wanted[0], period)
        if period is None:
            return None
        if reset_every is None:
            covered = np.diff(self.rows, prepend=start)[self.present]
            found = self._reset_at_rows(start, period, covered, wanted)
        else:
            resets = np.floor((times - start - self.tolerance) / reset_every)
            covered = times - start - resets * reset_every
            if period.length < (1 - period.slack) * reset_every and self._may_run_on(period, resets, later):
                return None
            if self._bears_out(period, reset_every):
                period, wanted = Period(reset_every, steady=True), np.full(len(times), reset_every)
                found = {Cause.OUT_OF_PHASE: covered < (1 - SLACK) * wanted}
            else:
                found = {Cause.OTHER_PERIOD: np.abs(covered - wanted) > period.slack * wanted}
        if self.counts_only and self._never_fall():
            return Mismatch(Cause.RUNNING_TOTALS, times[-1], covered[-1], wanted[-1], period)
        for cause, where in found.items():
            if len(at := np.flatnonzero(where & later)):
                if cause is Cause.SPACING_CHANGES:
                    wanted = np.diff(times, prepend=start)
                return Mismatch(cause, times[at[0]], covered[at[0]], wanted[at[0]], period)
        return None

    def _never_fall(self) -> bool:
        """Running totals may begin censored, but any later censored value could hide a fall."""
        if self.values is None or self.censored is None:
            return False
        first = int(self.censored.argmin())
        return not self.censored[first:].any() and never_falls(self.values[first:])

    def _reset_at_rows(self, start: float, period: Period, covered: Floats, wanted: Floats) -> dict[Cause, np.ndarray]:
        gaps, rows = np.diff(self.times, prepend=start), np.diff(np.flatnonzero(self.present), prepend=-1)
        first = (np.arange(len(gaps)) == 0) & ((rows == 1) | (gaps < wanted))
        short = period.steady & (covered < (1 - period.slack) * wanted)
        long = covered > np.where(first & period.steady, 1 + period.slack, 1.5) * wanted
        return {
            Cause.ROWS_BETWEEN: short & (rows > 1) & (covered < 0.9 * wanted) & ~first,
            Cause.FIRST_PERIOD: first & (short | long),
            # Several equal gaps in a row are a new spacing of the reports, unless the table names its period.
            Cause.MISSING_ROW: long & (bool(self.named) | ~in_a_run(gaps, 3)),
            Cause.SPACING_CHANGES: (rows >= 5) & in_a_run(gaps, 4) & (gaps > 1.5 * wanted),
        }

    def _may_run_on(self, period: Period, resets: Floats, later: np.ndarray) -> bool:
        """Whether several reports between two resets can be meant."""
        if self.values is None or not period.steady or later.sum() < 2:
            return True
        return could_be_running_totals(self.values[later], np.diff(resets[later]) > 0)

    def _bears_out(self, period: Period, reset_every: float) -> bool:
        """Whether each report may cover `reset_every`, with some perhaps missing."""
        if not period.months and abs(period.length - reset_every) <= SLACK * reset_every:
            return period.slack == SLACK or self.values is None
        if period.length < 1.5 * reset_every:
            return False
        shown = (np.abs(np.diff(self.rows) - reset_every) <= SLACK * reset_every).any()
        return bool(shown or not period.steady or self.values is None)
