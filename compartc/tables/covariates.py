"""A covariate's times and values, from a table."""

from collections.abc import Sequence

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.axes import Axis
from compartc.common.clock import Clock
from compartc.common.errors import DataError, quote
from compartc.tables.reading import Reading
from compartc.tables.request import Quantity, Request
from compartc.tables.series import read_series
from compartc.tables.source import TableSource
from compartc.tables.table import Table


class NoSuchColumn(DataError):
    """The table is sound, but does not hold this covariate."""


def read_covariate(
    source: TableSource,
    clock: Clock,
    quantity: Quantity,
    strata: Sequence[Axis],
    *,
    time: str | None,
    stepped: bool,
    own: bool = False,
) -> tuple[Floats, Floats, Reading]:
    """A time without any value is passed over."""
    if source.keys.replicates:
        raise DataError(
            f"{quote(quantity.names[0])} is a covariate, which has one value at a time; remove 'replicates'"
        )
    request = Request(clock, [quantity], strata, time, own, "first" if stepped else "middle")

    def read(table: Table) -> tuple[Floats, Floats]:
        series = read_series(table, source.keys, request)
        if (values := series.values[0]) is None:
            raise NoSuchColumn(f"{table.name} has no column {quote(quantity.names[0])}; {series.nearest}")
        present = ~np.isnan(values).all(axis=1)
        if not present.any():
            raise DataError(f"{table.name} has no values for {quote(quantity.names[0])}")
        times, values = series.times[present], values[present]
        if np.isnan(values).any():
            row, entry = np.argwhere(np.isnan(values))[0]
            raise DataError(
                f"{table.name} has no finite value for {quote(quantity.entry(entry))} at time {clock.show(times[row])}"
                + "; if a row is left out where its value is 0, write 'absent: 0'"
                * ("absent" in table.reading.warnings)
            )
        return times, values

    (times, values), reading = source.read(request.expected, read)
    return times, values, reading
