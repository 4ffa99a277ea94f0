"""A warning that the steps are too long, or too badly placed, for a rate that follows the weekday."""

import numpy as np

from compartc.common.clock import DAYS_PER_UNIT
from compartc.common.errors import quote, warn
from compartc.ir.evaluate import evaluate
from compartc.ir.expressions import TIME, walk
from compartc.ir.model import CheckedModel, Declaration, Definition, expressions_of
from compartc.ir.weekdays import as_written, weekday
from compartc.run.plan.plan import Plan

_GROSS = 0.2  # the share of the time that is spent with another day's rates
_POINTS = 1009


def warn_of_weekday_steps(plan: Plan) -> None:
    model, memo, method = plan.program.model, plan.program.memo, plan.settings.method
    if model.time.clock.origin is None or method.name == "gillespie" or model.discrete_part:
        return
    if "reads the weekday" not in memo:
        memo["reads the weekday"] = _reader(model)
    if not (reader := memo["reads the weekday"]) or not plan.schedule.steps.any():
        return
    clock, stops, steps = model.time.clock, plan.schedule.times, plan.schedule.steps
    days = DAYS_PER_UNIT[str(clock.unit)]
    times = stops[0] + (stops[-1] - stops[0]) * (np.arange(_POINTS) + 0.5) / _POINTS
    after = np.searchsorted(stops, times)
    before, gaps = stops[after - 1], stops[after] - stops[after - 1]
    if method.euler:
        length = gaps / np.maximum(steps[after], 1)
        both = np.array([times, before + np.floor((times - before) / length) * length])
        true, read = evaluate(weekday(TIME, clock), lookup=lambda _: both)
        if (share := np.mean(true != read)) <= _GROSS:
            return
        what = f"each step keeps the weekday on which it begins, which is the wrong one for {share:.0%} of the time"
    elif np.minimum(gaps, plan.settings.dt).max() * days > 1 + 1e-6:
        what = f"with steps longer than a day {method.name} may pass over one"
    else:
        return
    hint = f"write dt: 1/{4 * days:g}, or any step of at most a day that ends at midnight"
    warn(f"{quote(reader.name)} reads the weekday, but {what}\n{reader.span.show(hint)}")


def _reader(model: CheckedModel) -> Declaration | None:
    """The first part of the process that reads the weekday of the present time."""
    clock = model.time.clock
    moving: dict[Declaration, list] = {flow: [flow.rate] for flow in model.flows}
    moving |= {variable: [variable.derivative] for variable in model.variables}
    moving |= {a: [a.integrand] for a in model.accumulators if a.integrand}
    for owner, parts in moving.items():
        used = [model.declarations[name] for name in model.names_used(*parts)]
        parts += [part for d in used if isinstance(d, Definition) for part in expressions_of(d)]
        if any(as_written(part, clock) is not part and TIME in walk(part) for part in walk(*parts)):
            return owner
    return None
