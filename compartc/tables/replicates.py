"""Where replicates go: the first of each time in the row of that time, and the others in further rows."""

from dataclasses import dataclass

import numpy as np

from compartc.common.arrays import Floats, Ints


def ranks_among_equals(identities: Ints) -> Ints:
    """For each item, how many before it are the same."""
    order = np.argsort(identities, kind="stable")
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(identities[order], identities[order])
    return ranks


@dataclass(frozen=True)
class Slots:
    times: Floats  # of the first rows of the result
    further: Floats  # of the rows after those, ascending
    rows: Ints  # (columns headed by times or else 1, rows of the table): the row of the result for each

    @classmethod
    def of(cls, times: Floats, own: Floats, ranks: Ints, *, across: bool) -> "Slots":
        """`own` has the time of each row of the table, or of each column if they run `across`."""
        first = np.searchsorted(times, own)
        first, ranks = np.broadcast_arrays(first[:, None] if across else first[None], ranks[None])
        if not ranks.any():
            return cls(times, np.zeros(0), first)
        counts = np.zeros(len(times), np.int64)
        np.maximum.at(counts, first, ranks)
        before = len(times) + np.cumsum(counts) - counts
        return cls(times, np.repeat(times, counts), np.where(ranks > 0, before[first] + ranks - 1, first))
