"""Orders definitions and initial values, and checks that each place uses only what exists at its moment."""

import graphlib
from collections.abc import Iterable

from compartc.check.names import article
from compartc.common.errors import quote
from compartc.common.source import Problem, Report
from compartc.ir.expressions import Expr, Kind, references
from compartc.ir.model import (
    CheckedModel,
    Compartment,
    Declaration,
    Definition,
    Depends,
    Draw,
    Noise,
    Role,
    Variable,
    expressions_of,
)


def ordered(needs: dict[str, Iterable[Expr]], known: dict[str, Declaration], what: str) -> list[str]:
    """The names as the file has them, but each after those that it needs."""
    graph = {name: [r.name for r in references(*parts) if r.name in needs] for name, parts in needs.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        circle = [name for name in error.args[1][::-1] if known[name].role is not Role.STAGES]
        circle += circle[:1] * (circle[0] != circle[-1] or len(circle) == 1)
        message = f"{what} depend on each other in a circle: {' -> '.join(circle[:30])}"
        raise Problem(known[circle[0]].span, message, "give one of them a value that does not use the others") from None
    order: dict[str, None] = {}
    pending = list(reversed(graph))
    while pending:
        if waiting := [name for name in graph[pending[-1]] if name not in order]:
            pending += reversed(waiting)
        else:
            order[pending.pop()] = None
    return list(order)


def order_definitions(definitions: list[Definition]) -> tuple[Definition, ...]:
    by_name = {definition.name: definition for definition in definitions}
    order = ordered({d.name: [d.value] for d in definitions}, dict(by_name), "definitions")
    return tuple(by_name[name] for name in order)


def order_noises(noises: tuple[Noise, ...], definitions: list[Definition]) -> tuple[Noise, ...]:
    owners: list[Noise | Definition] = [*noises, *definitions]
    known: dict[str, Declaration] = {owner.name: owner for owner in owners}
    order = ordered({owner.name: list(expressions_of(owner)) for owner in owners}, known, "draws of noise")
    return tuple(noise for name in order if isinstance(noise := known[name], Noise))


def initial_expressions(state: Compartment | Variable) -> tuple[Expr, ...]:
    return state.initial.arguments if isinstance(state.initial, Draw) else (state.initial,)


def order_initial_values(model: CheckedModel) -> tuple[str, ...]:
    states: tuple[Compartment | Variable, ...] = (*model.compartments, *model.variables)
    needs: dict[str, Iterable[Expr]] = {state.name: initial_expressions(state) for state in states}
    used = model.names_used(*(part for state in states for part in initial_expressions(state)), only_now=True)
    needs |= {
        d.name: [d.value] for d in model.definitions if d.name in used and Depends.STATE in model.depends(d.value)
    }
    return tuple(ordered(needs, model.declarations, "initial values"))


def check_uses(model: CheckedModel, report: Report) -> None:
    def refuse(owner: Declaration, parts: Iterable[Expr], barred: Depends, what: str, hint: str) -> None:
        for part in parts:
            if model.depends(part) & barred:
                culprit = next((r for r in references(part) if model.depends(r) & barred), None)
                name = "t or dt" if not culprit else "lag" if culprit.kind is Kind.LAG else quote(culprit.name)
                report.error((culprit and culprit.span) or owner.span, f"{what} cannot use {name}", hint)

    in_steps = "noise exists only within a step: use it in rates and derivatives"
    states: tuple[Compartment | Variable, ...] = (*model.compartments, *model.ordinary_variables)
    for state in states:
        refuse(state, initial_expressions(state), Depends.NOISE, "an initial value", in_steps)
    for owners, kind in (
        (model.observations, Kind.OBSERVATION),
        (model.events, Kind.EVENT),
    ):
        for owner in owners:
            refuse(owner, expressions_of(owner), Depends.NOISE, article(kind), in_steps)
    fixed = "use numbers and parameters here"
    for event in model.events:
        refuse(
            event,
            event.timing,
            ~Depends.NOTHING,
            "the time of an event",
            f"{fixed}, or give the event a 'when'",
        )
    for covariate in model.covariates:
        refuse(covariate, covariate.formulas, ~Depends.NOTHING, "a covariate's value", fixed)
    for delayed in model.fixed_delays:
        refuse(delayed, [delayed.delay] if delayed.delay else [], ~Depends.NOTHING, "a delay", fixed)
    for accumulator in model.accumulators:
        refuse(accumulator, accumulator.delay_arguments, ~Depends.NOTHING, "a delay", fixed)
    for lag in model.lags:
        hint = "there is no state before the start; use numbers, parameters, t and covariates"
        refuse(lag, [lag.before] if lag.before else [], Depends.STATE | Depends.NOISE, "'before'", hint)
    _check_lags_at_start(model, report)
    _check_random_arguments(model, report)


def _check_random_arguments(model: CheckedModel, report: Report) -> None:
    """Their paths are drawn whatever the state does, which is what lets a sampler take them as unknowns."""
    barred = {d.name for d in (*model.compartments, *model.variables, *model.accumulators, *model.lags, *model.noises)}
    barred -= {random.name for random in model.randoms}
    for random in model.randoms:
        for read in references(*expressions_of(random)):
            if model.names_used(read, only_now=True) & barred:
                name = "lag" if read.kind is Kind.LAG else quote(read.name)
                hint = "use parameters, covariates, t and random quantities; a draw that reads the state is noise"
                report.error(read.span or random.span, f"a random quantity cannot use {name}", hint)


def _check_lags_at_start(model: CheckedModel, report: Report) -> None:
    states: tuple[Compartment | Variable, ...] = (*model.compartments, *model.ordinary_variables)
    used = model.names_used(*(part for state in states for part in initial_expressions(state)), only_now=True)
    for lag in (lag for lag in model.lags if lag.name in used):
        report.error(lag.span, "an initial value cannot use lag", "write the value itself")
    plain = {lag.name: lag for lag in model.lags if lag.before is None}
    graph = {name: model.names_used(lag.value, only_now=True) & plain.keys() for name, lag in plain.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        hint = "give it a value for then, as in lag(x, d, before = 0)"
        report.error(plain[error.args[1][0]].span, "at the start this lag would need its own value", hint)
