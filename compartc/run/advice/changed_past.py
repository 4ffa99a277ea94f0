"""Warnings that what a forecast or a scenario changes would reach back into the past, which it cannot."""

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.errors import listing, quote, warn
from compartc.ir.counting import Covers, counting_of
from compartc.ir.model import CheckedModel, Depends, Event, expressions_of
from compartc.run.arguments.parameters import ParameterSets
from compartc.run.plan.schedule import event_times
from compartc.run.plan.timing import each_set, one_of, shared_values, timing_differs

_OWN_PARAMETER = "to keep that as it was, give 'before' a parameter of its own"


def warn_of_changed_past(
    model: CheckedModel, before: ParameterSets, after: ParameterSets, now: float, recorded: list[str], fired: set[str]
) -> None:
    """Each set of `after` goes on from its own set of `before`, or from the only one. `fired` are the events whose
    conditions are true in some run."""
    changed = {name for name, values in after.values.items() if (values != before.values[name]).any()}
    if changed & model.timing_names:
        pairs = range(after.count) if timing_differs(model, before) or timing_differs(model, after) else [0]
        for event in model.events:
            found = [text for n in pairs if (text := _moved(model, event, one_of(before, n), one_of(after, n), now))]
            if found:
                warn(f"in {len(found):,} of the {len(pairs):,} sets of parameters, " * (len(pairs) > 1) + found[0])
    for event in (event for event in model.events if event.when and changed & model.names_used(event.when)):
        assert event.when
        if Depends.STATE not in model.depends(event.when):
            what = "may happen again" if event.name in fired else "happens at once if that lies in the past"
            warn(f"params changes when the event {quote(event.name)} happens, and in some runs it {what}")
    for lag in (lag for lag in model.lags if lag.before and changed & model.names_used(lag.before)):
        if any(shared_values(model, lag, sets)(lag.delay).max() > now - model.time.start for sets in each_set(after)):
            warn(f"params changes what a lag finds before the start\n{lag.span.show(_OWN_PARAMETER)}")
    _warn_of_rescaled_totals(model, changed, now, recorded)


def _warn_of_rescaled_totals(model: CheckedModel, changed: set[str], now: float, recorded: list[str]) -> None:
    for name in recorded if changed else ():
        period, parts = counting_of(model, name), expressions_of(model.declarations[name])
        if (
            period.covers is not Covers.RUNNING
            or name in (a.name for a in period.accumulators)
            or not period.accumulators
        ):
            continue
        periods = (now - model.time.start) / (period.reset_every or 1)
        is_open = abs(periods - round(periods)) * (period.reset_every or 1) > 1e-6 * model.time.dt
        if is_open and (read := changed & model.names_used(*parts, only_now=True)):
            warn(
                f"{quote(name)} reads {listing(sorted(read))} beside the running total "
                f"{quote(period.accumulators[0].name)}, so the change also applies to what was counted before "
                f"{model.time.clock.show(now)}; to change only what follows, let it scale a flow that is counted"
            )


def _moved(model: CheckedModel, event: Event, before: ParameterSets, after: ParameterSets, now: float) -> str:
    """An event that new parameters move across `now` is lost or repeated."""
    tolerance, show, name = 1e-6 * model.time.dt, model.time.clock.show, quote(event.name)

    def times(sets: ParameterSets, low: float, high: float) -> Floats:
        """By entry of the event, its first time between low and high, or infinity."""
        first = np.full(len(event.domain.entries), np.inf)
        for entries, at in event_times(model, event, sets, low, high, tolerance):
            np.minimum.at(first, entries, at)
        return first

    old, new = (times(sets, model.time.start - tolerance, now - tolerance) for sets in (before, after))
    if len(lost := new[np.isfinite(new) & np.isinf(old)]):
        return (
            f"params moves the event {name} to {show(lost[0])}, but the run carries on from {show(now)}, so it does "
            f"not happen then; move it to {show(now)} or later"
        )
    if not event.every and len(event.at) == 1:
        done, again = (
            times(before, model.time.start - tolerance, now + tolerance),
            times(after, now - tolerance, np.inf),
        )
        if len(twice := np.flatnonzero(np.isfinite(again) & (again > done + 2 * tolerance))):
            return (
                f"the event {name} has happened at {show(done[twice[0]])}, and params makes it happen again at "
                f"{show(again[twice[0]])}"
            )
        if len(moved := np.flatnonzero(np.isfinite(old) & ~np.isclose(new, old, 0, tolerance))):
            return f"the event {name} has happened at {show(old[moved[0]])}, and params cannot move it from there"
    return ""
