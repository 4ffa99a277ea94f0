"""What a model wants of a table of values through time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from compartc.common.arrays import Ints
from compartc.common.axes import Axis, distinct_names, entry_name, shape_of
from compartc.common.clock import Clock
from compartc.tables.header import Expected
from compartc.tables.time_columns import time_names
from compartc.tables.times import Anchor


@dataclass(frozen=True)
class Quantity:
    names: tuple[str, ...]  # the headings that it may have, the best first
    axes: tuple[Axis, ...]
    picked: Ints | None = None  # the entries that a guard lets through
    counts: str | None = None  # why its values must be counts, if they must
    alone: bool = True  # false where another of its shape may be meant, so that the table must name it
    censorable: bool = False  # whether a cell may be such as <5
    positive: str | None = None  # why no parameters could explain a value below 0, if none could
    zero_ok: bool = True  # whether that spares 0 itself

    def entry(self, offset: int) -> str:
        positions = np.unravel_index(offset, shape_of(self.axes))
        return entry_name(self.names[0], self.axes, [int(position) for position in positions])


@dataclass(frozen=True)
class Request:
    """What a model wants of a table."""

    clock: Clock
    quantities: Sequence[Quantity]
    strata: Sequence[Axis] = ()  # further axes by which rows may differ
    time: str | None = None  # the column that the model names; a table that lacks it may use another
    own: bool = False  # whether it is the model's own file, which should have what the model names
    anchor: Anchor = "last"
    start: float = -np.inf
    slack: float = 0  # by which a time may lie before the start, for rounding
    columns: Mapping[str, str] = field(default_factory=dict)  # the headings of axes
    end: float | None = None  # of the model's run, for advice only

    @property
    def is_data(self) -> bool:
        return any(quantity.censorable for quantity in self.quantities)

    @property
    def expected(self) -> Expected:
        words = [*time_names(self.clock, self.time), *distinct_names(self.strata), *self.columns.values()]
        for quantity in self.quantities:
            words += [*quantity.names, *distinct_names(quantity.axes)]
            words += quantity.axes[-1].labels if quantity.axes else ()
        return Expected.of(words, times=True)
