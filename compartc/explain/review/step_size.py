"""Whether dt is long beside the fastest rate, at the start or along a deterministic run."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compartc.common.errors import BuildError, SimulationError, collecting_warnings, quote
from compartc.common.source import Problem
from compartc.explain.evaluator import POINT, Evaluator, batch_size
from compartc.ir.methods import METHODS
from compartc.ir.model import Declaration, Flow, expressions_of
from compartc.native.compiler import find_compiler
from compartc.run.advice.stays import is_per_step, percent, stay_bias, step_advice, usual_step
from compartc.run.arguments.options import Options
from compartc.run.plan.plan import Plan
from compartc.run.results.simulator import Simulator

_MOST_BIAS = 0.1  # of a compartment's mean stay
_MOST_PULL = 0.5  # of a variable on itself, in one step
_MOST_WORK, _MOST_TIMES = 1e8, 400


@dataclass(frozen=True)
class _Fastest:
    rate: float
    time: float
    place: str
    cause: Declaration

    def too_fast(self, step: float) -> bool:
        if isinstance(self.cause, Flow):
            return stay_bias(self.rate * step) > _MOST_BIAS
        return self.rate * step > _MOST_PULL


def long_step(start: Evaluator, plan: Plan | None) -> Iterator[str]:
    """Warnings. `plan` is None where the model has no output times."""
    model, dt = start.model, start.inputs.dt
    if not METHODS[model.method].euler:
        return
    rates_at = (lambda _: ()) if model.discrete_part else _rates  # its dt is part of the model
    rates, step = list(rates_at(start)), usual_step(plan) if plan else dt
    if plan and not any(found.too_fast(step) for found in rates):
        try:
            rates += [found for points in _trial_run(plan) for found in rates_at(points)]
        except SimulationError as error:
            yield f"a trial run under euler_ode failed: {error}"
    fastest = max((found for found in rates if found.too_fast(step)), key=lambda found: found.rate, default=None)
    if fastest:
        bias = f", so euler_multinomial makes the mean stay there {percent(stay_bias(fastest.rate * step))} too long"
        yield Problem(
            fastest.cause.span,
            f"dt, {dt:.4g}, is long beside the fastest rate: {quote(fastest.place)} changes at "
            f"{fastest.rate:.4g} per head at time {model.time.clock.show(fastest.time)}"
            + bias
            * (isinstance(fastest.cause, Flow) and model.method == "euler_multinomial"),
            step_advice(fastest.rate),
        ).show()


def _trial_run(plan: Plan) -> Iterator[Evaluator]:
    model = plan.program.model
    if plan.schedule.steps.sum() * sum(part.domain.count for part in model.transitions) > _MOST_WORK:
        return
    try:
        find_compiler()
    except BuildError:  # so the start is all that can be seen
        return
    # A peak may lie between two outputs. More outputs would change what a rate reads from an accumulator.
    read = model.names_used(*(e for d in (*model.flows, *model.variables, *model.events) for e in expressions_of(d)))
    keeps_times = model.discrete_part or any(accumulator.name in read for accumulator in model.accumulators)
    if len(plan.times) < _MOST_TIMES and not keeps_times:
        count = min(_MOST_TIMES, int(plan.schedule.steps.sum()))
        plan = replace(plan, times=np.linspace(model.time.start, plan.times[-1], count + 1))
    picked = np.unique(np.linspace(0, len(plan.times) - 1, _MOST_TIMES).round().astype(int))
    settings = replace(plan.settings, method=METHODS["euler_ode"])
    record = ["compartments", "variables", "accumulators"]
    with collecting_warnings():  # of cutbacks, which a long dt explains
        simulation = Simulator(
            replace(plan, settings=settings), 1, record, Options(seed=0, threads=1, progress=False)
        ).whole()
    for at in range(0, len(picked), size := batch_size(model)):
        yield Evaluator.along(simulation, picked[at : at + size])


def _rates(points: Evaluator) -> Iterator[_Fastest]:
    """The fastest summed exit rate of each compartment, and the fastest pull of each variable on itself."""
    model = points.model
    for compartment in model.compartments:
        domain = compartment.domain
        exits: dict[Flow, Any] = {}
        # One member is put in each empty compartment, since whoever comes to it will leave at this rate.
        occupied = points.with_states({compartment.name: np.maximum(points[compartment.name], 1)})
        for transition in (t for t in model.transitions if not t.delay):
            for term in transition.takes:
                # A total with a fixed size is not fast merely because few are left.
                scales = transition.head or compartment.whole_name in model.names_used(transition.flow.rate)
                if term.place.name == compartment.name and scales and not is_per_step(model, transition.flow):
                    entries = points.entries(transition.domain)
                    per_head = term.count * occupied.total(transition, entries) / occupied.value(term.place, entries)
                    at = entries.positions[POINT] * domain.size + entries.flat(term.place.indices, domain.axes)
                    summed = np.bincount(at, np.nan_to_num(per_head, posinf=0), len(points) * domain.size)
                    exits[transition.flow] = exits.get(transition.flow, 0) + summed
        if exits:
            total = np.sum(list(exits.values()), axis=0)
            worst = int(total.argmax())
            point, offset = divmod(worst, domain.size)
            whole = model.declarations[compartment.whole_name]
            place = whole.domain.entry_name(whole.name, offset // compartment.stages)
            yield _Fastest(total[worst], points.times[point], place, max(exits, key=lambda f: exits[f][worst]))
    for variable in model.ordinary_variables:
        entries, nudge = points.entries(variable.domain), 1e-6 * (1 + np.abs(points[variable.name]).max())
        nudged = points.with_states({variable.name: points[variable.name] + nudge})
        with np.errstate(invalid="ignore"):
            change = nudged.value(variable.derivative, entries) - points.value(variable.derivative, entries)
        if len(pull := np.nan_to_num(np.abs(change) / nudge, posinf=0)):
            time = points.times[entries.positions[POINT][pull.argmax()]]
            yield _Fastest(pull.max(), time, variable.name, variable)
