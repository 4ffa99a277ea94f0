"""What a careful colleague would query in a model that has no errors."""

from collections.abc import Iterator

import numpy as np

from compartc.common.errors import collecting_warnings, quote
from compartc.common.source import Problem
from compartc.explain.algebra import Drivers, factors, total_rate
from compartc.explain.evaluator import Evaluator, Inputs
from compartc.explain.review.delay_values import check_delay_values
from compartc.explain.review.initial_counts import check_initial_counts
from compartc.explain.review.step_size import long_step
from compartc.ir.evaluate import evaluate
from compartc.ir.expressions import Expr, Ref, is_static, references
from compartc.ir.model import CheckedModel, Compartment, expressions_of
from compartc.run.advice.periods import warn_of_data_periods
from compartc.run.advice.weekday_steps import warn_of_weekday_steps
from compartc.run.arguments.data import default_data
from compartc.run.arguments.method import read_settings
from compartc.run.arguments.options import Options
from compartc.run.plan.plan import Plan
from compartc.run.plan.schedule import grid_times
from compartc.run.program import Program


def review(program: Program, inputs: Inputs | None, method: str | None = None) -> list[str]:
    """The warnings. `inputs` is None where values are left to the caller, so that no run can be planned.

    `method` is the one that must accept the initial values, if not the model's own.
    """
    model, raised = program.model, {doubt.span for doubt in program.doubts}
    totals = [problem for problem in _totals_as_rates(model) if problem.span not in raised]
    problems = [*program.doubts, *_unused(model), *_unreachable(model), *totals]
    _ = program.layout  # which refuses what is too large to build
    with collecting_warnings() as of_runs:
        program.memo.pop("data", None)  # or what reading it warns of would be told only once
        if data := default_data(program):
            warn_of_data_periods(program, data)
    if inputs:
        check_delay_values(inputs)
        check_initial_counts(inputs, read_settings(model, Options(method=method, dt=inputs.dt)).method)
        plan = None
        if data or model.time.end is not None:
            times, settings = data.times if data else grid_times(model), read_settings(model, Options(dt=inputs.dt))
            plan = Plan(program, settings, inputs.sets, inputs.covariates, times)
            _ = plan.schedule, plan.history
            with collecting_warnings() as of_weekdays:
                warn_of_weekday_steps(plan)
            of_runs += of_weekdays
        problems += _early_events(inputs)
        of_runs += long_step(Evaluator.at_start(inputs), plan)
    return [problem.show() for problem in sorted(problems, key=lambda problem: problem.span.start)] + of_runs


def _unused(model: CheckedModel) -> Iterator[Problem]:
    # What only an unused definition reads is not reported, since one change mends both.
    # Nor is it a use of a random walk that it reads itself.
    read = {r.name for d in model.declarations.values() for r in references(*expressions_of(d)) if r.name != d.name}
    read |= {r.name for p in model.priors.values() for r in references(*p.draw.arguments) if r.name != p.name}
    groups = {
        "parameter": model.parameters,
        "covariate": model.covariates,
        "noise": model.noises,
        "random quantity": model.randoms,
        "input": model.inputs,
    }
    for kind, declarations in (groups | {"definition": model.definitions}).items():
        for declaration in declarations:
            if declaration.name not in read and declaration.name not in model.compartment:
                may_be_output = kind in ("definition", "random quantity")
                hint = "use it or remove it" + ", unless it is there to be recorded" * may_be_output
                yield Problem(declaration.span, f"the {kind} {quote(declaration.name)} is never used", hint)


def _starts_empty(compartment: Compartment) -> bool:
    initial = compartment.initial
    return isinstance(initial, Expr) and is_static(initial) and not compartment.domain.entries.values(initial).any()


def _unreachable(model: CheckedModel) -> Iterator[Problem]:
    drivers = Drivers(model, lenient=False, from_start=True)
    # Each way in has the compartments that it fills, and the sets whose being empty stops it.
    ways: list[tuple[list[Ref], list[frozenset[str]]]] = [
        (
            [term.place for term in flow.targets],
            [*drivers.of(total_rate(flow)), *(frozenset([term.place.name]) for term in flow.sources)],
        )
        for flow in model.flows
    ]
    ways += [
        ([effect.target], [frozenset([effect.source.name])] if effect.source else [])
        for event in model.events
        for effect in event.effects
        if effect.target
    ]
    empty = {name for name, compartment in model.compartment.items() if _starts_empty(compartment)}
    while filled := empty & {
        place.name for places, needs in ways if not any(names <= empty for names in needs) for place in places
    }:
        empty -= filled
    entered = {place.name for places, _ in ways for place in places}
    for name, compartment in model.compartment.items():
        if name in empty:
            why = "all that leads to it needs a compartment that stays empty"
            yield Problem(
                compartment.span,
                f"the compartment {quote(name)} can never be reached",
                f"it starts at 0, and {why if name in entered else 'no flow or event leads to it'}",
            )


def _totals_as_rates(model: CheckedModel) -> Iterator[Problem]:
    for flow in model.flows:
        if flow.per_head:
            source = flow.sources[0].place
            named = [factor for factor in factors(model, flow.rate) if isinstance(factor, Ref)]
            if any((factor.name, factor.indices) == (source.name, source.indices) for factor in named):
                yield Problem(
                    flow.rate_span,
                    f"the rate of {quote(flow.name)} has its own source {quote(source.name)} as a factor",
                    "a rate is per head; write 'at total' if this is the number of events per unit of time",
                )


def _early_events(inputs: Inputs) -> Iterator[Problem]:
    time, start = inputs.model.time, Evaluator(inputs, np.array([inputs.model.time.start]), np.zeros(1, np.int64))
    for event in inputs.model.events:
        positions = event.domain.entries.positions
        times = [evaluate(at, positions, lambda name: start[name][0]) for at in event.at]
        first = min((np.min(at, initial=np.inf) for at in times), default=np.inf)
        if first < time.start - 1e-6 * inputs.dt:
            outcome = "only its repeats from the start on happen" if event.every else "it does not happen then"
            yield Problem(
                event.span,
                f"the event {quote(event.name)} is at time {time.clock.show(first)}, "
                f"before the start, {time.clock.show(time.start)}",
                f"{outcome}; move it, or put its effect in the initial values",
            )
