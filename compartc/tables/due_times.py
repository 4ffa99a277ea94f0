"""The times at which a series should have a row: those of the whole table, and those on the grid of `every`."""

import re
from dataclasses import dataclass

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.clock import Clock
from compartc.common.errors import quote
from compartc.tables.keys import TableKeys
from compartc.tables.labels import SKIPPED, Matcher, fold
from compartc.tables.reading import GAPS
from compartc.tables.report_grid import find_gaps, likely_spacing
from compartc.tables.table import Table
from compartc.tables.time_range import within
from compartc.tables.times import Times


@dataclass(frozen=True)
class DueTimes:
    table: Table  # before any row is left out, as are its times
    keys: TableKeys
    clock: Clock
    times: Times
    ends: tuple[float, float]

    def across_columns(self) -> Floats:
        values = self.times.values
        return self._with_unreported(np.sort(values[within(values, self.ends)]), np.ones(len(values), bool))

    def down_rows(self, kept: np.ndarray) -> Floats:
        table, times, where = self.table, self.times, self.keys.where
        # A `where` on the time itself picks times, and not a series.
        of_time = [heading for heading in where if table.find(heading) in times.columns]
        picked = ~np.isnan(times.values)
        for heading in of_time:
            column = table.columns[table.require(heading)]
            picked &= (Matcher(where[heading]).positions(column.distinct) != SKIPPED)[column.which]
        counted = picked & within(times.values, self.ends)
        if self.keys.absent == 0:
            self._note_other_seasons(times.values[counted], times.values[kept], [h for h in where if h not in of_time])
        return self._with_unreported(np.unique(times.values[counted | kept]), picked)

    def _note_other_seasons(self, counted: Floats, own: Floats, headings: list[str]) -> None:
        seasons = [h for h in headings if re.search("(^|_|epi|iso|mmwr)(season|year|month)$", fold(h))]
        if seasons and (outside := np.unique(counted[(counted < own.min()) | (counted > own.max())])).size:
            self.table.reading.doubt(
                "seasons",
                f"{self.table.name}: 'absent: 0' also gives 0 at {len(outside):,} times that 'where' leaves out by "
                f"{quote(seasons[0])}, first at {self.clock.show(outside[0])}; if those are not to be scored, "
                "pick the times with 'between', remove their rows, or make that column a part of 'time'",
            )

    def _with_unreported(self, distinct: Floats, picked: np.ndarray) -> Floats:
        """`picked` is false in the rows whose time `where` leaves out, and nothing is due beside those."""
        every = self.keys.every
        if every is None and self.keys.absent == 0:
            every = likely_spacing(distinct, self.times.period, self.clock)
        if every is None:
            return distinct
        written = np.unique(self.times.values[~np.isnan(self.times.values)])
        first, last = np.searchsorted(written, distinct[[0, -1]])
        beyond = int(self.keys.every is not None)  # a gap may reach over an end of `between`
        near = written[max(first - beyond, 0) : last + 1 + beyond]
        gaps = find_gaps(near, distinct[0], every, self.clock)
        wanted, after = np.isin(near, self.times.values[picked]), np.searchsorted(near, gaps.unreported)
        unreported = gaps.unreported[wanted[after - 1] & wanted[after] & within(gaps.unreported, self.ends)]
        if self.keys.every is None:
            self._note_gaps(unreported, every)
            return distinct
        if len(off_grid := np.intersect1d(gaps.off_grid, distinct)):
            self.table.reading.doubt(
                "grid",
                f"{self.table.name}: {len(off_grid):,} of its times, first {self.clock.show(off_grid[0])}, are not a "
                f"whole number of 'every: {every:g}' after the first; give the reports' spacing in the model's unit",
            )
        return np.union1d(distinct, unreported)

    def _note_gaps(self, unreported: Floats, every: float) -> None:
        if len(unreported):
            self.table.reading.doubt(
                GAPS,
                f"{self.table.name} has no row at all for {self.clock.show(unreported[0])}"
                + f", nor for {len(unreported) - 1:,} more" * (len(unreported) > 1)
                + ", and 'absent: 0' fills only times that some row has; "
                f"if a report was due then, write 'every: {every:.10g}' beside it",
            )
