"""The figures of a filter, a fit and a profile."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from compartc.common.arrays import Floats
from compartc.common.clock import Clock
from compartc.plots.observed import Observed
from compartc.plots.style import COLOURS, along, draw_bands, legend, panels, time_axis

_MOST_TRACED = 23


def _flat(values: Floats) -> Floats:
    return values.reshape(len(values), -1)


def plot_filter(
    clock: Clock,
    times: Floats,
    data: dict[str, Observed],
    data_times: Floats,
    ess: Floats,
    cond_loglik: Floats,
    means: dict[str, Floats],
    bands: dict[str, Floats],
) -> Figure:
    x, shown = along(clock, times), dict(list(data.items())[:3])
    faint = {"color": COLOURS[0], "linewidth": 0.9, "alpha": max(0.3, len(ess) ** -0.5)}
    with panels(len(shown) + 2 + len(means)) as (figure, grid):
        remaining = iter(grid)
        for (name, observed), axes in zip(shown.items(), remaining, strict=False):
            observed.total().draw(axes, along(clock, data_times))
            axes.set_title(name + " (total)" * (observed.values.ndim > 1))
        axes = next(remaining)
        axes.semilogy(x, np.maximum(ess.T, 0.5), **faint)
        axes.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        most = max(ess.max(), 1)
        axes.set_ylim(0.8 * min(max(ess.min(), 0.5), most / 10), 1.3 * most)  # a whole decade, so that it has a number
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())
        axes.set_title("effective sample size")
        axes = next(remaining)
        axes.plot(x, np.where(np.isfinite(cond_loglik), cond_loglik, np.nan).T, **faint)
        for failed in x[np.isneginf(cond_loglik).any(axis=0)]:
            axes.axvline(failed, color=COLOURS[1], linewidth=0.8, label="not explained")
        axes.set_title("conditional log likelihood")
        for (name, values), axes in zip(means.items(), remaining, strict=True):
            if name in bands and values.ndim == 1:  # the bands of strata do not add up to those of their total
                draw_bands(axes, x, bands[name], COLOURS[0])
            axes.plot(x, _flat(values).sum(axis=1), color=COLOURS[1], linewidth=1.2, label="filtered mean")
            axes.set_title(name + " (total)" * (values.ndim > 1))
        for axes in grid:
            time_axis(axes, clock)
        legend(figure)
    return figure


def plot_traces(names: list[str], logarithmic: list[bool], traces: list[Floats], logliks: list[Floats]) -> Figure:
    """The best start comes first."""
    names = names[:_MOST_TRACED]
    with panels(1 + len(names)) as (figure, grid):
        for rank, (trace, loglik) in enumerate(zip(traces, logliks, strict=True)):
            style: dict[str, Any] = {
                "color": COLOURS[rank == 0],
                "linewidth": 0.9 if rank else 1.6,
                "alpha": 0.55 if rank else 1,
                "zorder": 2 if rank else 3,
            }
            for axes, values in zip(grid, [np.where(np.isfinite(loglik), loglik, np.nan), *trace.T], strict=False):
                axes.plot(values, label="other starts" if rank else "best start", **style)
        for axes, title, log in zip(
            grid, ["log likelihood in the search", *names], [False, *logarithmic], strict=False
        ):
            axes.set(title=title, xlabel="iteration")
            if log and axes.dataLim.y1 > 20 * axes.dataLim.y0 > 0:
                axes.set_yscale("log")
                axes.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        finite = np.concatenate(logliks)[np.isfinite(np.concatenate(logliks))]
        if len(finite) and (depth := max(3 * (finite.max() - np.quantile(finite, 0.25)), 5)) < np.ptp(finite):
            grid[0].set_ylim(finite.max() - depth, finite.max() + depth / 20)  # the first iterations lie far below
        legend(figure)
    return figure


def plot_profile(
    name: str,
    values: Floats,
    loglik: Floats,
    error: Floats,
    curve: tuple[Floats, Floats, float] | None,
    interval: tuple[float, float],
    title: str,
) -> Figure:
    with panels(1) as (figure, (axes,)):
        seen = np.isfinite(loglik)
        bars = 2 * np.nan_to_num(error[seen], posinf=0)
        axes.errorbar(
            values[seen],
            loglik[seen],
            bars,
            fmt="o",
            color="black",
            markersize=3.5,
            linewidth=0.8,
            label="profile points",
        )
        if curve:
            x, y, cutoff = curve
            axes.plot(x, y, color=COLOURS[0], label="smooth")
            axes.axhline(y.max() - cutoff, color=COLOURS[1], linestyle="--", linewidth=1, label="cutoff")
            axes.axvspan(*interval, color=COLOURS[0], alpha=0.1, linewidth=0, label="interval")
            if max(np.ptp(loglik[seen]), np.ptp(y)) > 10 * cutoff:
                axes.set_ylim(y.max() - 10 * cutoff, max(y.max(), loglik.max()) + cutoff / 2)
        axes.set(xlabel=name, ylabel="log likelihood", title=title)
        legend(figure)
    return figure
