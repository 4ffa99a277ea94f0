"""How long a time the value of a quantity covers at each output."""

import numpy as np

from compartc.common.arrays import Floats
from compartc.ir.counting import Counting, Covers, counting_of
from compartc.run.plan.plan import Plan
from compartc.run.plan.timing import each_set, shared_values, timing_differs


def windows_of(plan: Plan, counting: Counting) -> Floats:
    """The lengths that a window has in any set and stratum."""
    model = plan.program.model
    ends = [
        [np.unique(shared_values(model, lag, sets)(lag.delay)) for lag in counting.lags]
        for sets in (each_set(plan.sets) if timing_differs(model, plan.sets) else [plan.sets])
    ]
    return np.unique(np.abs(np.concatenate([np.subtract.outer(own[0], own[1:] or 0).ravel() for own in ends])))


def covered_times(plan: Plan, name: str) -> Floats | None:
    """None for a level, for what has no one period, and for a total that runs on without a reset."""
    counting, start = counting_of(plan.program.model, name), plan.program.model.time.start
    if counting.covers is Covers.WINDOW:
        return np.full(len(plan.times), windows[0]) if len(windows := windows_of(plan, counting)) == 1 else None
    if counting.covers is Covers.COUNT:
        return np.diff(plan.times, prepend=plan.start)
    if counting.covers is not Covers.RUNNING or not counting.reset_every or not counting.accumulators:
        return None
    periods = plan.periods_at(plan.times, counting.reset_every)
    return plan.times - start - periods * counting.reset_every if periods.any() else None
