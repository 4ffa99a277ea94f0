"""Simulated paths, with the data on top."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from compartc.common.arrays import Floats, Ints
from compartc.common.axes import Axis, entry_names, size_of
from compartc.common.bands import BAND_LEVELS
from compartc.common.clock import Clock
from compartc.common.errors import DataError
from compartc.plots.observed import Observed
from compartc.plots.style import COLOURS, along, draw_bands, legend, panels, time_axis

MOST_SINGLE_RUNS = 30
MOST_PANELS = 24
MOST_PANELS_ASKED_FOR = 100


@dataclass(frozen=True)
class Trajectories:
    name: str
    values: Floats  # (runs, times, *strata)
    axes: tuple[Axis, ...]
    data: Observed | None
    partial: bool = False  # a total that leaves out the strata without data

    def total(self) -> "Trajectories":
        """Beside data it is over the strata that have any, so that both add up the same."""
        flat = self.values.reshape(*self.values.shape[:2], -1)
        exists = used = ~np.isnan(flat).all(axis=(0, 1))
        if self.data and (exists & self.data.has_data).any():
            used = exists & self.data.has_data
        partial = bool((used != exists).any())
        title = f"{self.name} (total{f' of the {used.sum()} with data' * partial})"
        added = flat[..., used].sum(axis=-1) if used.any() else flat[..., 0]
        return Trajectories(title, added, (), self.data and self.data.total(), partial) if self.axes else self

    def by_label(self) -> list["Trajectories"]:
        values = self.values.reshape(*self.values.shape[:2], -1)
        names = entry_names(self.name, self.axes)
        return [
            Trajectories(name, values[..., i], (), self.data and self.data.entry(i)) for i, name in enumerate(names)
        ]


def plot_trajectories(
    wanted: list[Trajectories],
    clock: Clock,
    times: Floats,
    data_times: Floats | None,
    sets: Ints,
    set_labels: list[str],
    *,
    total: bool | None,
    with_past: bool,
) -> Figure:
    count = sum(size_of(item.axes) for item in wanted)
    if total is False and count > MOST_PANELS_ASKED_FOR:
        raise DataError(f"that would be {count} panels, more than {MOST_PANELS_ASKED_FOR}; name fewer, or plot totals")
    if not wanted:
        raise DataError("nothing was recorded, so there is nothing to plot")
    totals = count > MOST_PANELS if total is None else total
    shown = [part for item in wanted for part in ([item.total()] if totals else item.by_label())][
        :MOST_PANELS_ASKED_FOR
    ]
    groups = (
        {label: sets == number for number, label in enumerate(set_labels)}
        if 1 < len(set_labels) <= len(COLOURS)
        else {}
    )
    with panels(len(shown)) as (figure, grid):
        for axes, item in zip(grid, shown, strict=True):
            for colour, (label, runs) in zip(COLOURS, groups.items() or [("", slice(None))], strict=False):
                _draw_runs(axes, along(clock, times), item.values[runs], colour, label)
            if item.data is not None and data_times is not None:
                within = (data_times <= times[-1]) & (with_past | (data_times >= times[0]))
                item.data.draw(axes, along(clock, data_times), within)
            axes.set_title(item.name)
            time_axis(axes, clock)
        legend(figure)
    return figure


def _draw_runs(axes: Axes, x: np.ndarray, values: Floats, colour: str, label: str) -> None:
    drawn = ~np.isnan(values).all(axis=0)  # an observation is left missing wherever its input is
    if not drawn.any():
        return
    x, values = x[drawn], values[:, drawn]
    if len(values) > MOST_SINGLE_RUNS:
        draw_bands(axes, x, np.quantile(values, BAND_LEVELS, axis=0), colour, label)
        return
    marker = "o" if len(x) == 1 else None
    lines = axes.plot(x, values.T, color=colour, linewidth=1, marker=marker, alpha=max(0.45, len(values) ** -0.4))
    lines[0].set_label(label or "simulated")
