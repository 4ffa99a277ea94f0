"""What the rows of a history stand for at the end of a run, and how the next run takes them over."""

from dataclasses import dataclass

import numpy as np

from compartc.common.arrays import Floats


@dataclass(frozen=True)
class Ring:
    """The rows of one lag or one compartment with a fixed stay: `length` for each entry, by tick modulo `length`."""

    first: int
    entries: int
    length: int
    is_lag: bool  # it then has one more row for each entry, with the value at the start

    @property
    def width(self) -> int:
        return self.length + self.is_lag

    def rows_in(self, history: Floats) -> Floats:
        return history[self.first : self.first + self.entries * self.width].reshape(
            self.entries, self.width, history.shape[1]
        )


@dataclass(frozen=True)
class Past:
    grid: Floats  # the last ends of steps, up to now
    tick: int  # of now
    step: float  # the length of the last step
    rings: tuple[Ring, ...]
    ring_rows: int
    fixed_rows: int
    knots: Floats  # now, and the later times for which reports are pending
    lag_delays: Floats


def carry_over(history: Floats, old: Past, new: Past, rows: int, reports: int) -> Floats:
    """The same history in the rows of another run, where both `old` and `new` describe the time of the change."""
    result = np.zeros((rows, history.shape[1]))
    for before, after in zip(old.rings, new.rings, strict=True):
        source, target = before.rows_in(history), after.rows_in(result)
        # A lag's ring ends one step ago. Cohorts that are too old for the new ring join its oldest.
        ages = np.arange(before.length) + before.is_lag
        ages = ages[ages <= min(after.length, new.tick)] if before.is_lag else ages
        kept = ages if before.is_lag else np.minimum(ages, min(after.length - 1, new.tick))
        np.add.at(
            target.swapaxes(0, 1),
            (new.tick - kept) % after.length,
            source.swapaxes(0, 1)[(old.tick - ages) % before.length],
        )
        if before.is_lag:
            target[:, -1] = source[:, -1]
    if reports and len(old.knots) > 1:
        pending = history[old.ring_rows : old.ring_rows + (len(old.knots) - 1) * reports]
        moved = _rebin(pending.reshape(len(old.knots) - 1, -1), old.knots, new.knots)
        result[new.ring_rows : new.ring_rows + len(moved) * reports] = moved.reshape(-1, history.shape[1])
    growing = history[old.fixed_rows :][: rows - new.fixed_rows]  # any more are padding
    result[new.fixed_rows : new.fixed_rows + len(growing)] = growing
    return result


def _rebin(amounts: Floats, old: Floats, new: Floats) -> Floats:
    """From what falls between the old knots to what falls between the new, as if each were spread evenly."""
    position = np.interp(new, old, np.arange(len(old)))
    position = np.where(np.abs(position - np.rint(position)) < 1e-6, np.rint(position), position)
    cell = np.minimum(position.astype(int), len(amounts) - 1)
    later = np.vstack(
        [np.cumsum(amounts[::-1], axis=0)[::-1], 0 * amounts[:1]]
    )  # so that a small tail keeps its digits
    remaining = later[cell + 1] + (cell + 1 - position)[:, None] * amounts[cell]
    return remaining[:-1] - remaining[1:]
