"""What a run comes to: the total of a recorded name, and the height and time of its peak."""

from dataclasses import dataclass

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.errors import DataError, listing, quote, warn
from compartc.ir.model import Definition, Flow, Observation
from compartc.run.driver.recording import recordable
from compartc.run.plan.plan import Plan
from compartc.run.results.simulation import Simulation

OUTCOMES = ("total", "peak", "peak_time")


@dataclass(frozen=True)
class Curve:
    """A name added up over its strata, at times between which nothing is counted twice."""

    times: Floats
    values: Floats  # (runs, times)

    def outcome(self, which: str) -> Floats:
        if which == "total":
            return self.values.sum(axis=1)
        peaks = self.values.max(axis=1)
        return peaks if which == "peak" else np.where(np.isnan(peaks), np.nan, self.times[self.values.argmax(axis=1)])


def curves_of(simulations: list[Simulation], name: str) -> list[Curve]:
    plan = simulations[0]._plan
    arrays = [sims[name].reshape(*sims[name].shape[:2], -1) for sims in simulations]
    # An observation is missing for all runs alike, where a guard leaves it out or an input is missing.
    present = ~np.all([np.isnan(values).all(axis=0) for values in arrays], axis=0)
    kept = present.any(axis=1)
    if not kept.any():
        raise DataError(f"{quote(name)} is missing at every time, so there is nothing to compare")
    totals = [values.sum(axis=2, where=present) for values in arrays]
    if isinstance(recordable(plan.program)[name].owner, Flow):  # recorded as its events since the start
        totals = [np.diff(values, axis=1, prepend=0) for values in totals]
    elif every := _reset_every(plan, name):
        kept[kept] = _last_of_periods(plan, plan.times[kept], every, name)
    return [Curve(plan.times[kept], values[:, kept]) for values in totals]


def _reset_every(plan: Plan, name: str) -> float | None:
    """That of the accumulators which the name is, or reads."""
    model = plan.program.model
    owner, used = model.declarations[name], {name}
    pending = [owner]
    for item in pending:
        parts = (
            item.draw.arguments
            if isinstance(item, Observation)
            else (item.value,)
            if isinstance(item, Definition)
            else ()
        )
        new = model.names_used(*parts, only_now=True) - used
        pending += [o for o in model.observations if o.name in new]
        used |= new
    read = [accumulator for accumulator in model.accumulators if accumulator.name in used]
    if len({accumulator.reset_every for accumulator in read}) > 1:
        raise DataError(
            f"{quote(name)} reads accumulators that are zeroed at different times ({listing(a.name for a in read)}), "
            "so it has no one total; compare those themselves"
        )
    return read[0].reset_every if read else None


def _last_of_periods(plan: Plan, times: Floats, every: float, name: str) -> np.ndarray:
    """Which times are the last before a reset, or the last of all."""
    time, slack = (
        plan.program.model.time,
        plan.of_set(0).schedule.tolerance if plan.runs_by_set else plan.schedule.tolerance,
    )
    periods = np.maximum(np.floor((times - time.start - slack) / every), 0)
    last = np.diff(periods, append=np.inf) > 0
    begins = plan.origin.time if plan.origin else time.start
    reached = np.append(begins, times[last][:-1])
    opened = time.start + periods[last] * every
    if len(gaps := np.flatnonzero(opened > reached + slack)):
        warn(
            f"no output holds what {quote(name)} counts between {time.clock.show(reached[gaps[0]])} and its reset at "
            f"{time.clock.show(opened[gaps[0]])}, so the totals leave that out; have an output at every reset, or "
            "record the flow and compare that"
        )
    return last
