"""The one schedule that every method follows: stops for outputs, events, resets, redraws and covariates' jumps."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from compartc.codegen.layout import Layout
from compartc.codegen.wiring import Sparse, sparse
from compartc.common import limits
from compartc.common.arrays import Floats, Ints, group_members, join
from compartc.common.errors import DataError, ModelDataError, quote
from compartc.ir.model import CheckedModel, Event, why_discrete
from compartc.run.arguments.covariates import Knots, Replacements, check_coverage, knots_of
from compartc.run.arguments.parameters import ParameterSets
from compartc.run.plan.carry_over import Past
from compartc.run.plan.timing import shared_values

STEP_SLACK = 1.5e-8  # pomp's: a distance this little over a whole number of steps takes no further step


@dataclass(frozen=True)
class Schedule:
    """The fields of cc_schedule in runtime_c/api.h."""

    stops: int
    resumes: int
    tolerance: float
    grain: float
    times: Floats
    steps: Ints
    outputs: Ints
    events: Sparse
    resets: Sparse
    redraws: Sparse


@dataclass(frozen=True)
class Origin:
    """Where a run carries on from particles that have a past."""

    time: float
    at_output: bool  # so accumulators are about to be reset
    happened: frozenset[int] | None = None  # the events that took place at this very time; None for all that are due
    past: Past | None = field(default=None, compare=False)  # what the rows of their history stand for


def grid_times(model: CheckedModel) -> Floats:
    time = model.time
    if time.end is None:
        raise DataError(
            "there are no output times: pass times (--times), or give the model's time an 'end' or its 'data' a file"
        )
    every = time.every or min(1, time.end - time.start) or 1
    count = (time.end - time.start) / every * (1 + 1e-9)
    _check_stops(count, "output times")
    return time.clock.tidy(time.start + every * np.arange(int(count) + 1, dtype=float))


def read_times(model: CheckedModel, given: Any, start: float) -> Floats:
    clock = model.time.clock
    if hasattr(given, "__len__") and not isinstance(given, str) and getattr(given, "ndim", 1) > 0:
        _check_stops(len(given), "output times")
    try:
        array = np.atleast_1d(np.asarray(list(given) if isinstance(given, Iterator) else given))
    except ValueError:
        raise DataError("times must be a flat list of numbers or dates") from None
    if array.ndim != 1 or not len(array):
        raise DataError(
            f"times must be a flat list of one or more numbers or dates, not an array of shape {array.shape}"
        )
    numeric = array.dtype.kind in "iuf" and np.isfinite(array).all()
    times = array.astype(float) if numeric else np.array([clock.read(value) for value in array])
    if len(back := np.flatnonzero(np.diff(times) <= 0)):
        raise DataError(
            f"times must increase, but {clock.show(times[back[0] + 1])} comes after {clock.show(times[back[0]])}"
        )
    if times[0] < start - 1e-6 * model.time.dt:
        raise DataError(f"the time {clock.show(times[0])} is before the start of the run, {clock.show(start)}")
    return times


def _check_stops(count: float, what: str) -> None:
    if not count <= limits.STOPS:
        raise DataError(
            f"the run has {count:,.0f} {what}, more than the limit of {limits.STOPS:,}; space them wider, or shorten "
            "the run"
        )


def _repeats(first: Floats, every: Floats, low: float, high: Floats | float, what: str) -> tuple[Ints, Floats]:
    """Each time first + n * every between low and high, with the position in `first` that it belongs to."""
    with np.errstate(all="ignore"):
        skipped = np.maximum(np.ceil((low - first) / every), 0)
        counts = np.maximum(np.floor((high - first) / every) + 1 - skipped, 0)
    _check_stops(counts.sum(), what)
    counts = counts.astype(np.int64)
    owner, numbers = group_members(counts)
    n = skipped[owner] + numbers
    return owner, first[owner] + n * every[owner]


def event_times(
    model: CheckedModel, event: Event, sets: ParameterSets, low: float, high: float, tolerance: float
) -> Iterator[tuple[Ints, Floats]]:
    values = shared_values(model, event, sets)
    for at in event.at:
        first = values(at)
        if np.isnan(first).any() or (event.every and not (values(event.every) > 0).all()):
            raise ModelDataError(
                f"the event {quote(event.name)} has no proper times\n"
                f"{event.span.show('at must be a number, and every above 0')}"
            )
        if event.every:
            last = np.minimum(values(event.until) + tolerance, high) if event.until else high
            yield _repeats(first, values(event.every), low, last, f"repeats of the event {quote(event.name)}")
        else:
            inside = np.flatnonzero((low <= first) & (first <= high))
            yield inside, first[inside]


def nearest(stops: Floats, times: Floats) -> Ints:
    return np.searchsorted((stops[1:] + stops[:-1]) / 2, times).astype(np.int64)


def build_schedule(
    layout: Layout,
    outputs: Floats,
    dt: float,
    sets: ParameterSets,
    covariates: Replacements,
    origin: Origin | None = None,
    shared_stops: Floats | None = None,
) -> Schedule:
    """`shared_stops` are those of several runs that must take the same steps, this one among them."""
    model = layout.model
    start = origin.time if origin else model.time.start
    end = max(float(outputs[-1]), start)
    tolerance = 1e-6 * float(np.diff(outputs).min(initial=min(dt, end - start or dt))) + 4 * float(
        np.spacing(max(abs(start), abs(end)))
    )
    low, high = start - tolerance, end + tolerance
    check_coverage(model, covariates, start, end, tolerance)

    event_ids, moments = [], [np.zeros(0)]
    for event in model.events:
        for entries, times in event_times(model, event, sets, low, high, tolerance):
            event_ids.append(layout.first_event[event] + entries)
            moments.append(times)
            _check_stops(sum(map(len, moments)), "events")

    def multiples(every: float, what: str) -> Floats:
        """None falls on the start, where a reset would lose what events move at that moment."""
        return _repeats(model.time.start + np.array([every]), np.array([every]), low, high, what)[1]

    reset_times = {
        a.name: multiples(a.reset_every, f"resets of {quote(a.name)}")
        if a.reset_every
        else np.append(outputs, [start] * bool(origin and origin.at_output))
        for a in model.accumulators
    }
    draw_times = {r.name: multiples(r.every, f"draws of {quote(r.name)}") for r in model.randoms if r.every}
    draw_times = {name: times[times > start + tolerance] for name, times in draw_times.items()}  # an origin had its own
    jumps = [jumps_of(knots_of(c, covariates), start, end) for c in model.covariates if c.stepped]

    # Outputs keep their times exactly. Any other stop gives way to a neighbour that differs only by rounding.
    fixed = np.concatenate([[start], outputs[int(outputs[0] <= start + tolerance) :]])
    others = np.concatenate([*moments, *reset_times.values(), *draw_times.values(), *jumps])
    others = np.unique(others if shared_stops is None else shared_stops)
    others = others[(others > start) & (others < end) & (np.abs(fixed[nearest(fixed, others)] - others) > tolerance)]
    stops = np.sort(np.concatenate([fixed, others[np.diff(others, prepend=-np.inf) > tolerance]]))
    _check_stops(len(stops) - 1, "stops")
    if model.discrete_part:
        causes = {"an event": moments, "a reset": [*reset_times.values()], "a jump of a covariate": jumps}
        causes |= {f"a draw of {quote(name)}": [times] for name, times in draw_times.items()}
        _check_on_grid(model, stops, {"an output or a time of the data": [outputs]} | causes)

    with np.errstate(over="ignore"):
        steps = np.ceil(np.diff(stops, prepend=start) / dt / (1 + STEP_SLACK))
    if model.discrete_part:
        steps = np.rint(np.diff(stops, prepend=start) / dt)
    if steps.sum() > limits.STEPS:
        raise DataError(
            f"the run has {steps.sum():.3g} steps, more than the limit of {limits.STEPS:,}; use a longer dt, or a "
            "shorter run"
        )
    output_numbers = np.full(len(stops), -1, np.int64)
    output_numbers[np.searchsorted(stops, fixed[-len(outputs) :])] = np.arange(len(outputs))
    places, ids = nearest(stops, np.concatenate(moments)), join(event_ids)
    if origin:
        pending = places > 0
        if origin.happened is not None:
            pending |= ~np.isin(ids, list(origin.happened))
        places, ids = places[pending], ids[pending]
    events = sparse(len(stops), places, ids)
    return Schedule(
        len(stops),
        int(origin is not None),
        tolerance,
        model.time.clock.grain,
        stops,
        steps.astype(np.int64),
        output_numbers,
        events,
        _rows_by_stop(layout, stops, reset_times),
        _rows_by_stop(layout, stops, draw_times),
    )


def _rows_by_stop(layout: Layout, stops: Floats, times_of: dict[str, Floats]) -> Sparse:
    slots = [(layout.slots[name], len(times)) for name, times in times_of.items()]
    return sparse(
        len(stops),
        join([nearest(stops, times) for times in times_of.values()]),
        join([np.full(count, slot.first) for slot, count in slots]),
        join([np.full(count, slot.size) for slot, count in slots]),
    )


def _check_on_grid(model: CheckedModel, stops: Floats, causes: dict[str, list[Floats]]) -> None:
    time = model.time
    steps = (stops - time.start) / time.dt
    if model.discrete_part and len(
        off := stops[np.abs(steps - np.rint(steps)) > 1e-6 + 4 * np.spacing(np.abs(stops) / time.dt)]
    ):
        cause = next((what for what, parts in causes.items() if any(off[0] in part for part in parts)), "a stop")
        hint = f"its times are {time.clock.show(time.start)} and every {time.dt:.10g} after"
        raise ModelDataError(
            f"{cause} at {time.clock.show(off[0])} falls between two steps, and {why_discrete(model)}\n"
            f"{model.discrete_part.span.show(hint)}"
        )


def jumps_of(knots: Knots, start: float, end: float) -> Floats:
    if knots.jumps is not None:
        return knots.jumps
    if knots.spline:
        _check_stops((end - start) / knots.spline.spacing, "jumps of a spline")
        return knots.spline.knots_between(start, end)
    times, values = knots.times, knots.values
    return times if values is None else times[1:][(values[1:] != values[:-1]).any(axis=1)]
