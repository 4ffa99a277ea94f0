"""Lowers flows to transitions, and gives staged compartments their hidden axis."""

from dataclasses import replace
from typing import Any, TypeVar

from compartc.common.axes import Axis
from compartc.common.errors import quote
from compartc.common.source import Problem, Report
from compartc.ir.domains import Domain
from compartc.ir.expressions import (
    ONE,
    WHOLE,
    ZERO,
    Expr,
    Index,
    Kind,
    Number,
    Ref,
    Sum,
    all_of,
    apply,
    rewrite,
)
from compartc.ir.model import Compartment, Declaration, Definition, Draw, Effect, Flow, Role, Term, Transition

_MOST_STAGED_SOURCES = 4
D = TypeVar("D", bound=Declaration)


def stage_axes(flows: list[Flow], report: Report) -> dict[str, Axis]:
    first: dict[str, Flow] = {}
    for flow in flows:
        if flow.stages > 1:
            name = flow.sources[0].place.name
            if (other := first.setdefault(name, flow)).stages != flow.stages:
                message = f"the exits of {quote(name)} name {other.stages} and {flow.stages} stages"
                report.add(Problem(flow.span, message, "give them the same number", also=other.span))
    return {name: Axis(f"{name} stage", flow.stages) for name, flow in first.items()}


def _stage(place: Ref, stage: Expr, staged: dict[str, Axis]) -> Ref:
    if place.name not in staged:
        return place
    return Ref(Kind.COMPARTMENT, Role.STAGES.name_for(place.name), (*place.indices, stage), place.span)


def _whole(expression: Expr, staged: dict[str, Axis]) -> Expr:
    """With staged compartments read through the definitions that add their stages up."""

    def as_definition(part: Expr) -> Expr | None:
        return replace(part, kind=Kind.DEFINITION) if isinstance(part, Ref) and part.name in staged else None

    return rewrite(expression, as_definition) if staged else expression


def read_whole_compartments(declaration: D, staged: dict[str, Axis]) -> D:
    def convert(value: Any) -> Any:
        if isinstance(value, Expr):
            return _whole(value, staged)
        if isinstance(value, Draw):
            return replace(value, arguments=convert(value.arguments))
        if isinstance(value, Effect):
            return replace(value, amount=convert(value.amount))
        return tuple(map(convert, value)) if isinstance(value, tuple) else value

    return replace(declaration, **{key: convert(value) for key, value in vars(declaration).items()})


def split_compartment(compartment: Compartment, axis: Axis) -> tuple[Compartment, Definition]:
    """The array of stages, which starts with everyone in the first, and the definition of their total."""
    stage, outer = Index.numbered("stage", 0, axis), compartment.domain.indices
    domain = Domain((*outer, stage), all_of([compartment.domain.guard, apply("==", stage, ZERO)]))
    name = Role.STAGES.name_for(compartment.name)
    stages = replace(compartment, name=name, domain=domain, stages=axis.size, role=Role.STAGES, owner=compartment.name)
    total = Sum(stage, None, Ref(Kind.COMPARTMENT, stages.name, (*outer, stage)))
    return stages, Definition(compartment.name, Domain(outer), compartment.span, total)


def lower_flow(flow: Flow, staged: dict[str, Axis]) -> list[Transition]:
    if flow.delay:
        gives = tuple(Term(term.count, _stage(term.place, ZERO, staged)) for term in flow.targets)
        takes = (Term(1, _stage(flow.sources[0].place, ZERO, staged)),)
        return [Transition(flow.name, flow.domain, flow.span, flow, takes, gives, ZERO, takes[0].place, None, True)]
    return _staged_exit(flow, staged) if flow.stages > 1 else [_plain(flow, staged)]


def _staged_exit(flow: Flow, staged: dict[str, Axis]) -> list[Transition]:
    source = flow.sources[0].place
    per_head = flow.rate if flow.per_head else apply("/", flow.rate, _whole(source, staged))
    rate = apply("*", Number(float(flow.stages)), per_head)
    stage, last = Index.numbered("stage", 0, Axis("stage", flow.stages - 1)), Number(flow.stages - 1.0)
    here, onward, end = (_stage(source, at, staged) for at in (stage, apply("+", stage, ONE), last))
    gives = tuple(Term(term.count, _stage(term.place, ZERO, staged)) for term in flow.targets)
    progress = Domain((*flow.domain.indices, stage), flow.domain.guard)
    name, span = flow.name, flow.span
    return [
        Transition(
            f"{name} progress",
            progress,
            span,
            flow,
            (Term(1, here),),
            (Term(1, onward),),
            rate,
            here,
            None,
            False,
        ),
        Transition(name, flow.domain, span, flow, (Term(1, end),), gives, rate, end, None, True),
    ]


def _counts(terms: tuple[Term, ...]) -> dict[Ref, int]:
    counts: dict[Ref, int] = {}
    for term in terms:
        counts[term.place] = counts.get(term.place, 0) + term.count
    return counts


def _requirement(sources: dict[Ref, int], takes: dict[Ref, int], staged: dict[str, Axis]) -> Expr | None:
    """That those who take part are there, where an empty source alone does not show it."""
    conditions: list[Expr] = []
    for i, (place, count) in enumerate(sources.items()):
        needed: Expr = Number(float(count))
        for other, more in list(sources.items())[:i]:
            if other.name == place.name:  # S[a] + S[b] takes two from one stratum when a is b
                same = all_of(apply("==", a, b) for a, b in zip(place.indices, other.indices, strict=True))
                needed = apply("+", needed, apply("if", same or ONE, Number(float(more)), ZERO))
        if needed != ONE:
            conditions.append(apply(">", _whole(place, staged), apply("*", apply("-", needed, ONE), WHOLE)))
        elif not takes[place]:
            conditions.append(apply(">", _whole(place, staged), ZERO))
    return all_of(conditions)


def _plain(flow: Flow, staged: dict[str, Axis]) -> Transition:
    sources, left = _counts(flow.sources), _counts(flow.targets)
    net = {place: max(count - left.get(place, 0), 0) for place, count in sources.items()}
    left = {place: count - sources.get(place, 0) for place, count in left.items()}
    rate, per_head = flow.rate, flow.per_head
    if per_head and not any(net.values()):  # X -> 2 X
        rate, per_head = apply("*", rate, _whole(flow.sources[0].place, staged)), False

    takes, gives = [], []
    stages: list[Index] = []
    drawn: list[tuple[Ref, Index]] = []
    for place, count in net.items():
        if place.name not in staged:
            takes += [Term(count, place)] * (count > 0)
            continue
        for _ in range(count):
            if len(stages) == _MOST_STAGED_SOURCES:
                message = f"a flow can take at most {_MOST_STAGED_SOURCES} individuals from staged compartments"
                raise Problem(flow.span, message, "write the stages out as compartments")
            stages.append(stage := Index.numbered("stage", len(stages), staged[place.name]))
            takes.append(Term(1, _stage(place, stage, staged)))
            if not per_head:
                rate = apply("*", rate, _share(place, stage, drawn, staged))
            drawn.append((place, stage))
            # Someone who only changes stratum keeps the stage.
            if kept := next((to for to, spare in left.items() if to.name == place.name and spare > 0), None):
                left[kept] -= 1
                gives.append(Term(1, _stage(kept, stage, staged)))
    gives += [Term(count, _stage(place, ZERO, staged)) for place, count in left.items() if count > 0]
    domain = Domain((*flow.domain.indices, *stages), flow.domain.guard) if stages else flow.domain
    head, requires = takes[0].place if per_head else None, _requirement(sources, net, staged)
    return Transition(flow.name, domain, flow.span, flow, tuple(takes), tuple(gives), rate, head, requires, True)


def _share(place: Ref, stage: Index, drawn: list[tuple[Ref, Index]], staged: dict[str, Axis]) -> Expr:
    """The chance that one more individual picked from `place` is in `stage`."""
    here: Expr = _stage(place, stage, staged)
    total = _whole(place, staged)
    for other, other_stage in drawn:
        if other.name == place.name:
            same = all_of(apply("==", a, b) for a, b in zip(place.indices, other.indices, strict=True)) or ONE
            total = apply("-", total, apply("if", same, WHOLE, ZERO))
            here = apply("-", here, apply("if", apply("and", same, apply("==", stage, other_stage)), WHOLE, ZERO))
    return apply("/", apply("max", here, ZERO), total)
