"""What a run comes to: the total of a recorded name, and the height and time of its peak."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.axes import entry_names
from compartc.common.errors import DataError, listing, quote, suggest, warn
from compartc.ir.counting import Counting, Covers, counting_of
from compartc.run.advice.covered import windows_of
from compartc.run.plan.plan import Plan
from compartc.run.results.simulation import Simulation

OUTCOMES = ("total", "peak", "peak_time")


@dataclass(frozen=True)
class Curve:
    """A name added up over its strata."""

    times: Floats
    values: Floats  # (runs, times)
    added: np.ndarray  # the times that make up its total, between which nothing is counted twice
    no_total: str = ""  # why it has none

    def outcome(self, which: str) -> Floats:
        if which == "total":
            if self.no_total:
                raise DataError(self.no_total)
            return self.values[:, self.added].sum(axis=1)
        peaks = self.values.max(axis=1)
        return peaks if which == "peak" else np.where(np.isnan(peaks), np.nan, self.times[self.values.argmax(axis=1)])


def curves_of(simulations: list[Simulation], key: str) -> list[Curve]:
    """`key` is a recorded name, or one of its entries."""
    plan, (name, entries) = simulations[0]._plan, _entries_of(simulations[0], key)
    arrays = [sims[name].reshape(*sims[name].shape[:2], -1)[:, :, entries] for sims in simulations]
    # An observation is missing for all runs alike, where a guard leaves it out or an input is missing.
    present = ~np.all([np.isnan(values).all(axis=0) for values in arrays], axis=0)
    if not (kept := present.any(axis=1)).any():
        raise DataError(f"{quote(key)} is missing at every time, so there is nothing to compare")
    totals = [values.sum(axis=2, where=present) for values in arrays]
    period = counting_of(plan.program.model, name)
    if not period.accumulators and period.covers is Covers.RUNNING:  # a flow, recorded as its events since the start
        totals, period = [np.diff(values, axis=1, prepend=0) for values in totals], Counting(Covers.COUNT)
    if plan.origin and period.covers is Covers.COUNT and kept[1:].any():  # an output at the origin counts the past
        kept &= plan.times > plan.origin.time + plan.slack
    shown, added, no_total = _times_to_take([sims._plan for sims in simulations], plan.times[kept], period, quote(key))
    kept[kept] = shown
    return [Curve(plan.times[kept], values[:, kept], added[shown], no_total) for values in totals]


def _entries_of(simulation: Simulation, key: str) -> tuple[str, Any]:
    name = str(key).partition("[")[0].strip()
    if key in simulation or name not in simulation:
        return key, slice(None)
    entries = entry_names(name, simulation._axes(name))
    if (wanted := re.sub(r"\s*([\[\],])\s*", r"\1", key)) not in (found := [e.replace(", ", ",") for e in entries]):
        raise DataError(f"{quote(key)} is no entry of {quote(name)}; {suggest(key, entries)}")
    return name, [found.index(wanted)]


def _times_to_take(plans: list[Plan], times: Floats, period: Counting, name: str) -> tuple[np.ndarray, np.ndarray, str]:
    """Which times make the curve, which its total, and why it has no total."""
    plan, every, covers = plans[0], np.ones(len(times), bool), period.covers
    if covers is Covers.MIXED:
        raise DataError(
            f"{name} reads accumulators that are zeroed at different times "
            f"({listing(a.name for a in period.accumulators)}), so it has no one total; compare those themselves"
        )
    periods = plan.periods_at(times, period.reset_every or np.inf)
    if period.lags and (covers is Covers.COUNT or periods.any()):
        cause = f"{name} reads {quote(period.accumulators[0].name)} through a lag, which does not follow its resets"
        return every, every, f"{cause}, so it has no total; give the accumulator a 'delay' instead"
    last = np.diff(periods, append=np.inf) > 0
    if covers is Covers.WINDOW:
        return every, *_tiles(plans, times, period, name)
    if covers in (Covers.LEVEL, Covers.COUNT) or (covers is Covers.BALANCE and not periods.any()):
        return every, every, ""
    if covers is Covers.FUNCTION and not last.all():
        cause = f"{name} is no sum of running totals, but a function of {listing(a.name for a in period.accumulators)}"
        return every, every, f"{cause}, so it has no total; compare those themselves, or its peak"
    _warn_of_gaps(plan, times[last], periods[last], period, name)
    return last, every, ""


def _tiles(plans: list[Plan], times: Floats, period: Counting, name: str) -> tuple[np.ndarray, str]:
    """The outputs, back from the last, whose windows meet end to end."""
    plan, lengths = plans[0], np.unique(np.concatenate([windows_of(own, period) for own in plans]))
    length, begins = float(lengths[0]), plan.start
    if len(lengths) == 1 and length > 0:
        steps = (times[-1] - times) / length
        added = (np.abs(steps - np.rint(steps)) * length <= plan.slack) & (times > begins + plan.slack)
        needed = (times[-1] - begins) / length
        # The first window may reach back before the start, where there is nothing, but not into the data.
        if added.sum() == np.ceil(needed - plan.slack / length) and (not plan.origin or added.sum() - needed < 1e-6):
            return added, ""
    cause = f"{name} counts within a window of {listing(f'{one:.6g}' for one in lengths)}"
    advice = "have an output at the end of each window, or compare the running total itself"
    return times > np.inf, f"{cause}, and its windows do not cover the run end to end, so it has no total; {advice}"


def _warn_of_gaps(plan: Plan, ends: Floats, periods: Floats, period: Counting, name: str) -> None:
    time = plan.program.model.time
    reached = np.append(plan.start, ends[:-1])
    opened = time.start + periods * (period.reset_every or 0)
    if len(gaps := np.flatnonzero(opened > reached + plan.slack)):
        warn(
            f"no output holds what {name} counts between {time.clock.show(reached[gaps[0]])} and its reset at "
            f"{time.clock.show(opened[gaps[0]])}, so the totals leave that out; have an output at every reset, or "
            "record the flow and compare that"
        )
