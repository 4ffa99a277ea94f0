"""Simulated runs and the data, reduced to what the page draws."""

import base64
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.axes import Axis
from compartc.common.bands import BAND_LEVELS
from compartc.common.clock import Clock
from compartc.plots.observed import Observed
from compartc.plots.trajectories import MOST_PANELS, Trajectories
from compartc.run.arguments.data import Data
from compartc.run.results.simulation import Simulation

TOTAL, EACH = -1, -2  # choices for an axis, beside the position of one label
_MOST_TIMES, _MOST_POINTS = 2000, 45_000  # the latter of the single runs, in all panels
_MOST_POINTS_OF_DATA = 5000

Picked = tuple[int | slice, ...]


def panels_of(sims: Simulation, data: Data | None, strata: Mapping[str, int]) -> tuple[dict[str, Any], list[str]]:
    """What to draw, and notes on what was left out."""
    program, notes, data = sims._plan.program, [], data and data.measurements
    every = ((name, title, picked) for name in sims for title, picked in _entries(name, sims._axes(name), strata))
    wanted = list(itertools.islice(every, MOST_PANELS + 1))
    if len(wanted) > MOST_PANELS:
        notes.append(f"Only the first {MOST_PANELS} plots are shown.")
    if (step := -(-len(sims.times) // _MOST_TIMES)) > 1:
        notes.append(f"One in {step} of the {len(sims.times):,} output times is drawn.")
    times, panels, clock = sims.times[::step], list[dict[str, Any]](), program.model.time.clock
    drawn = max(_MOST_POINTS // (len(times) * max(len(wanted), 1)), 1)
    observations = {observation.name: observation for observation in program.model.observations}
    for name, title, picked in wanted[:MOST_PANELS]:
        runs, observed = sims[name][:, ::step, *picked].reshape(sims.nsim, len(times), -1), None
        if data and name in observations:
            observed = Observed(*(part[:, *picked] for part in data.limits_of(program, observations[name])))
        total = Trajectories(title, runs, (Axis("picked", runs.shape[2]),), observed).total()
        with np.errstate(invalid="ignore"):
            bands = np.quantile(total.values, BAND_LEVELS, axis=0)
        title = total.name if total.partial else title
        panels.append({"title": title, "bands": _packed(bands), "runs": _packed(total.values[:drawn])})
        if data and observed and total.data:
            seen = np.flatnonzero(~np.isnan(total.data.values))
            if lost := int((~np.isnan(observed.values.reshape(len(data.times), -1))).any(axis=1).sum()) - len(seen):
                notes.append(f"At {lost} times the data have no total for {title}, since some strata lack a value.")
            if (thinning := -(-len(seen) // _MOST_POINTS_OF_DATA)) > 1:
                seen = seen[::thinning]
                notes.append(f"One in {thinning} of the data's values is drawn.")
            points = [_along(clock, data.times[seen]), total.data.values[seen], total.data.sides[seen]]
            panels[-1] |= {"data": _packed(np.array(points)), "censored": bool(points[2].any())} if len(seen) else {}
    drawing = {"times": _packed(_along(clock, times)), "panels": panels}
    return drawing | {"runs": sims.nsim, "drawn": min(drawn, sims.nsim)}, notes


def _along(clock: Clock, times: Floats) -> Floats:
    """Dates are milliseconds since 1970 on the page."""
    dates = clock.dates(times)
    return times if dates is None else dates.astype("datetime64[ms]").astype(float)


def _entries(name: str, axes: tuple[Axis, ...], strata: Mapping[str, int]) -> Iterator[tuple[str, Picked]]:
    choices = [strata.get(axis.name, TOTAL) for axis in axes]
    for at in itertools.product(*(range(a.size) if c == EACH else [c] for a, c in zip(axes, choices, strict=True))):
        labels = [f"total over {a.name}" if n == TOTAL else a.labels[n] for a, n in zip(axes, at, strict=True)]
        yield f"{name}[{', '.join(labels)}]" if axes else name, tuple(slice(None) if n == TOTAL else n for n in at)


def _packed(values: Floats) -> str:
    return base64.b64encode(np.ascontiguousarray(values, "<f8").tobytes()).decode()
