"""Gathers the flows into one differential equation for each compartment, with strata left as indices."""

from collections.abc import Iterator
from dataclasses import dataclass

from compartc.explain.algebra import fresh_name, shown_indices, substitute, total_rate
from compartc.ir.domains import Domain
from compartc.ir.evaluate import evaluate
from compartc.ir.expressions import (
    WHOLE,
    ZERO,
    Apply,
    Expr,
    Index,
    Kind,
    Number,
    Ref,
    Sum,
    all_of,
    apply,
    children,
    free_indices,
    operands,
    rewrite,
)
from compartc.ir.model import CheckedModel, Compartment, Flow, Term, Transition


@dataclass(frozen=True)
class Derivative:
    state: Ref
    terms: list[tuple[int, Expr]]  # each with its sign
    stages: tuple[Index, int] | None = None  # an index that runs over the stages from the second to this one


def shown_total(flow: Flow) -> Expr:
    """Events per unit of time. Those of a fixed stay depend on the past, and go by the flow's name."""
    return Ref(Kind.FLOW, flow.name, flow.domain.indices) if flow.delay else total_rate(flow)


def derivatives(model: CheckedModel) -> Iterator[Derivative]:
    touching: dict[str, list[tuple[int, Term, Transition]]] = {c.name: [] for c in model.compartments}
    for transition in model.transitions:
        for sign, terms in ((1, transition.gives), (-1, transition.takes)):
            for term in terms:
                touching[term.place.name].append((sign, term, transition))
    for compartment in model.compartments:
        for state, domain, stages in _cases(model, compartment):
            ordered = sorted(touching[compartment.name], key=lambda entry: -entry[0])
            found = [(sign, _term(model, state, domain, term, flow)) for sign, term, flow in ordered]
            yield Derivative(state, [(sign, term) for sign, term in found if term is not None], stages)


def _cases(model: CheckedModel, compartment: Compartment) -> Iterator[tuple[Ref, Domain, tuple[Index, int] | None]]:
    """The compartment; or its first stage, those in the middle, and its last."""
    indices = shown_indices(model, compartment.domain.indices[: len(compartment.strata)])
    count = compartment.stages

    def state(*stage: Expr) -> Ref:
        return Ref(Kind.COMPARTMENT, compartment.name, (*indices, *stage))

    if count == 1:
        yield state(), Domain(indices), None
    elif count <= 3:
        yield from ((state(Number(float(stage))), Domain(indices), None) for stage in range(count))
    else:
        name = fresh_name("j", {*model.declarations, *(index.name for index in indices)})
        stage, last = Index(name, compartment.domain.axes[-1]), Number(count - 1.0)
        middle = apply("and", apply(">", stage, ZERO), apply("<", stage, last))
        yield state(ZERO), Domain(indices), None
        yield state(stage), Domain((*indices, stage), middle), (stage, count - 1)
        yield state(last), Domain(indices), None


def _term(model: CheckedModel, state: Ref, scope: Domain, term: Term, transition: Transition) -> Expr | None:
    """How fast a transition adds to or takes from `state`: a sum over those of its entries that touch it."""
    domain, rate, flow = transition.domain, transition.total, transition.flow
    if flow.stages == 1 and set(free_indices(term.place)) <= set(flow.domain.indices):
        domain, rate = flow.domain, shown_total(flow)  # the stages of its source add up
    if term.count > 1:
        rate = apply("*", Number(float(term.count)), rate)

    solved, conditions, unsolved = _solve(term.place, state)
    taken = {*model.declarations, *(index.name for index in scope.indices)}
    summed = []
    for index in domain.indices:
        if index not in solved:
            freed = [other for other in domain.indices if other.axis is index.axis]
            wanted = next((other for other in (index, *freed) if other.name not in taken), None)
            summed.append(Index(fresh_name(wanted.name if wanted and wanted.is_written else "j", taken), index.axis))
            taken.add(summed[-1].name)
            solved[index] = summed[-1]
    solved = {index: index for index in scope.indices} | solved  # so that no inner sum hides one of them
    conditions += [apply("==", position, substitute(written, solved)) for written, position in unsolved]
    conditions += operands(substitute(domain.guard, solved), "and") if domain.guard else []

    result, conditions = _tidy(substitute(rate, solved)), [_tidy(condition) for condition in conditions]
    for index in reversed(summed):
        guard = all_of(condition for condition in conditions if index in free_indices(condition))
        conditions = [condition for condition in conditions if index not in free_indices(condition)]
        result = Sum(index, guard, result)
    conditions = [condition for condition in conditions if not scope.entries.values(condition).all()]
    if (needed := all_of(conditions)) is None:
        return result
    return apply("if", needed, result, ZERO) if scope.entries.values(needed).any() else None


def _solve(place: Ref, state: Ref) -> tuple[dict[Index, Expr], list[Expr], list[tuple[Expr, Expr]]]:
    """The indices for which `place` is `state`, the conditions on them, and the positions left unmatched."""
    solved: dict[Index, Expr] = {}
    conditions: list[Expr] = []
    unsolved = []
    for written, position in zip(place.indices, state.indices, strict=True):
        match written:
            case Index() as index if index not in solved:
                solved[index] = position
            case Apply("+" | "-" as sign, (Index() as index, Number() as step)) if index not in solved:
                solved[index] = apply("-" if sign == "+" else "+", position, step)
                lowest = step if sign == "+" else Number(-step.value)
                conditions.append(apply(">=", position, lowest))
            case _:
                unsolved.append((written, position))
                continue
        conditions.append(apply("<", solved[index], Number(float(index.axis.size))))
    return solved, conditions, unsolved


def _tidy(expression: Expr) -> Expr:
    """Without the arithmetic that lowering and solving for indices have brought in."""

    def tidied(part: Expr) -> Expr | None:
        if not isinstance(part, Apply):
            return ZERO if part == WHOLE else None
        match part := Apply(part.operation, tuple(map(_tidy, children(part)))):
            case Apply("+" | "-", (Number(_, None), Number(_, None))):
                return Number(float(evaluate(part)))
            case Apply("+", (Apply("-", (x, Number() as a)), b)) | Apply("-", (Apply("+", (x, Number() as a)), b)) if (
                a == b
            ):
                return x
            case Apply("-", (x, Number(0.0))) | Apply("if", (_, Number(0.0) as x, Number(0.0))):
                return x
            case Apply("max", (Ref(Kind.COMPARTMENT) as x, Number(0.0))):
                return x
        return part

    return rewrite(expression, tidied)
