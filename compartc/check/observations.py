"""Observations, and the data that they read: inputs and other observations."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from compartc.check import layout
from compartc.check.dependencies import ordered
from compartc.check.names import Context, Entry
from compartc.check.quantities import read_draw
from compartc.check.scope import Scope
from compartc.common.errors import quote
from compartc.common.source import Problem, Report
from compartc.ir.distributions import DISTRIBUTIONS, OBSERVATION_OPTIONS
from compartc.ir.domains import reads
from compartc.ir.expressions import (
    ZERO,
    Apply,
    Expr,
    Index,
    Kind,
    Ref,
    Sum,
    apply,
    children,
    is_static,
    references,
    rewrite,
)
from compartc.ir.model import CheckedModel, DataInput, Definition, Observation, expressions_of
from compartc.syntax.parser import parse

_MOST_PARTS = 100_000


def check_observation(entry: Entry, context: Context) -> Observation:
    scope, domain, _ = Scope(context).enter(entry)
    node = parse(layout.as_text(entry.value, "poisson(mean = rho * H)"), "expression")
    draw, given = read_draw(node, replace(scope, observing=True), DISTRIBUTIONS, "distribution", OBSERVATION_OPTIONS)
    return Observation(entry.name, domain, entry.span, draw, given.get("zero_inflation"), given.get("floor"))


def check_input(entry: Entry, context: Context) -> DataInput:
    _, domain, _ = Scope(context).enter(entry)
    if domain.guard:
        raise Problem(entry.span, "an input takes no guard", "put the guard on the observation that reads it")
    return DataInput(entry.name, domain, entry.span)


def drawing_order(model: CheckedModel) -> list[Observation]:
    """As the file has them, but each after those that it reads."""
    by_name = {observation.name: observation for observation in model.observations}
    order = ordered({o.name: expressions_of(o) for o in model.observations}, dict(by_name), "observations")
    return [by_name[name] for name in order]


def link_to_data(model: CheckedModel, report: Report) -> CheckedModel:
    """Checks who reads the data, and gives each observation its `needs`."""
    sources = {d.name: d.name for d in (*model.inputs, *model.observations)}  # for each name, data that it reads
    for definition in model.definitions:
        if read := next((r.name for r in references(definition.value) if r.name in sources), None):
            sources[definition.name] = sources[read]
    _keep_inputs_from_the_process(model, sources, report)
    with report.collecting():
        drawing_order(model)
    if report.errors:
        return model
    linked = tuple(replace(o, needs=_Needs(model, sources, o).total()) for o in model.observations)
    for observation in linked:
        with report.collecting():
            _check_entries_exist(model, observation)
    return replace(model, observations=linked)


def _keep_inputs_from_the_process(model: CheckedModel, sources: dict[str, str], report: Report) -> None:
    for owner in model.declarations.values() if model.inputs else ():
        for read in () if isinstance(owner, Observation | Definition) else references(*expressions_of(owner)):
            if (source := sources.get(read.name)) and not isinstance(model.declarations[source], Observation):
                what = "is an input" if source == read.name else f"reads the input {quote(source)}"
                hint = "an input exists only at the times of the data; what the process reads is a covariate"
                report.error(
                    read.span or owner.span, f"{quote(read.name)} {what}, so only observations may use it", hint
                )


def _check_entries_exist(model: CheckedModel, observation: Observation) -> None:
    """An entry that a guard leaves out is always missing, and what reads it would never be scored."""
    for read, entries in reads(observation.needs, observation.domain.entries) if observation.needs else ():
        domain = model.declarations[read.name].domain
        if domain.guard and len(lacking := np.setdiff1d(entries.flat(read.indices, domain.axes), domain.offsets)):
            message = f"{quote(domain.entry_name(read.name, lacking[0]))} is read here, but its guard leaves it out"
            raise Problem(read.span or observation.span, message, "use the same guard here")


class _Needs:
    """Keeps of an observation's arguments only the data that they read, with the sums and guards that pick them."""

    def __init__(self, model: CheckedModel, sources: Mapping[str, str], observation: Observation) -> None:
        self.model, self.sources, self.observation, self.visited = model, sources, observation, 0

    def total(self) -> Expr | None:
        return _added([term for part in expressions_of(self.observation) for term in self._terms(part, {}, 0)])

    def _terms(self, part: Expr, bound: Mapping[Expr, Expr], depth: int) -> list[Expr]:
        """`bound` has what the indices of a definition stand for, and `depth` counts the sums around."""

        def placed(static: Expr) -> Expr:
            return rewrite(static, lambda index: bound.get(index) if isinstance(index, Index) else None)

        if not any(read.name in self.sources for read in references(part)):
            return []
        self.visited += 1
        if self.visited > _MOST_PARTS:
            raise Problem(self.observation.span, "this reads the data through too many definitions", "use fewer")
        match part:
            case Ref(Kind.INPUT | Kind.OBSERVATION):
                return [placed(part)]
            case Ref(name=name) if name in self.sources:
                definition = self.model.declarations[name]
                assert isinstance(definition, Definition)
                guard, value = definition.domain.guard, definition.value
                inner: dict[Expr, Expr] = dict(zip(definition.domain.indices, map(placed, part.indices), strict=True))
                return self._terms(apply("if", guard, value, ZERO) if guard else value, inner, depth)
            case Sum(index, guard, body):
                own = Index.numbered("read", depth + 1, index.axis)  # a name that no definition's index can capture
                bound = {**bound, index: own}
                total = _added(self._terms(body, bound, depth + 1))
                return [Sum(own, guard and placed(guard), total)] if total else []
            case Apply("if", (condition, *branches)) if is_static(condition):
                totals = [_added(self._terms(branch, bound, depth)) for branch in branches]
                return [apply("if", placed(condition), *(total or ZERO for total in totals))] if any(totals) else []
        found, pending = [], list(children(part))
        for inner_part in pending:  # a loop, since a long sum is too deep for recursion
            if isinstance(inner_part, Apply) and inner_part.operation != "if":
                pending += inner_part.arguments
            else:
                found += self._terms(inner_part, bound, depth)
        return found


def _added(terms: list[Expr]) -> Expr | None:
    return functools.reduce(lambda a, b: apply("+", a, b), dict.fromkeys(terms)) if terms else None
