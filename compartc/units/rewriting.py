"""Rewrites every declaration of a checked model."""

from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from compartc.common.arrays import Ints
from compartc.common.axes import Axis
from compartc.ir.domains import Domain
from compartc.ir.expressions import ZERO, Apply, Expr, Index, Ref, Sum, rewrite
from compartc.ir.model import CheckedModel, Declaration, Draw, Effect, Term, expressions_of

SECTIONS = (
    "parameters", "covariates", "inputs", "noises", "compartments", "variables", "definitions", "lags", "flows",
    "transitions", "accumulators", "events", "observations",
)  # fmt: skip


def all_declarations(model: CheckedModel) -> Iterable[Declaration]:
    return (declaration for section in SECTIONS for declaration in getattr(model, section))


def converted(value: Any, change: Callable[[Expr], Expr]) -> Any:
    """A declaration's field, with the expressions in it changed."""
    if isinstance(value, Expr):
        return change(value)
    if isinstance(value, Draw | Term | Effect):
        return with_expressions(value, change)
    return tuple(converted(part, change) for part in value) if isinstance(value, tuple) else value


def with_expressions(owner: Any, change: Callable[[Expr], Expr]) -> Any:
    return replace(owner, **{field.name: converted(getattr(owner, field.name), change) for field in fields(owner)})


def with_declarations(model: CheckedModel, change: Callable[[Any], Any]) -> CheckedModel:
    """`change` gives None for a declaration to leave out. A transition is left out with its flow."""
    flows = {flow: change(flow) for flow in model.flows}
    sections: dict[str, Any] = {"flows": tuple(filter(None, flows.values()))}
    sections["transitions"] = tuple(replace(change(t), flow=flows[t.flow]) for t in model.transitions if flows[t.flow])
    for section in (section for section in SECTIONS if section not in sections):
        sections[section] = tuple(filter(None, map(change, getattr(model, section))))
    names = {declaration.name for declarations in sections.values() for declaration in declarations}
    return replace(
        model, **sections, priors={}, initial_order=tuple(name for name in model.initial_order if name in names)
    )


def own_index(domain: Domain, axis: Axis) -> Index | None:
    """An entry belongs to the label of its first index on the axis."""
    return next((index for index in domain.indices if index.axis is axis), None)


def labels_of(domain: Domain, axis: Axis) -> Ints:
    """The position on the axis of each entry of the whole array."""
    return np.asarray(np.unravel_index(np.arange(domain.size), domain.shape)[domain.axes.index(axis)], np.int64)


def without_zero_terms(model: CheckedModel, zeros: frozenset[str]) -> CheckedModel:
    """Leaves out the terms and flows that these parameters make 0, and what is then unused."""
    gone = set(zeros)

    def folded(part: Expr) -> Expr | None:
        if isinstance(part, Ref):
            return ZERO if part.name in gone else part
        if isinstance(part, Sum):
            return ZERO if (body := rewrite(part.body, folded)) == ZERO else replace(part, body=body)
        if not isinstance(part, Apply):
            return part
        match Apply(part.operation, tuple(rewrite(argument, folded) for argument in part.arguments)):
            case Apply("*", (a, b)) if ZERO in (a, b):
                return ZERO
            case Apply("/" | "neg", (a, *_)) if a == ZERO:
                return ZERO
            case Apply("+" | "-", (a, b)) if b == ZERO:
                return a
            case Apply("if", (_, a, b)) if a == b == ZERO:
                return ZERO
            case other:
                return other

    for definition in model.definitions:
        gone |= {definition.name} if rewrite(definition.value, folded) == ZERO else set()
    gone |= {flow.name for flow in model.flows if not flow.delay and rewrite(flow.rate, folded) == ZERO}
    model = with_declarations(
        model,
        lambda d: None if d in model.flows and d.name in gone else with_expressions(d, lambda e: rewrite(e, folded)),
    )
    optional = {*model.parameters, *model.definitions, *model.noises, *model.lags}
    used = model.names_used(*(part for d in all_declarations(model) if d not in optional for part in expressions_of(d)))
    used |= (
        model.names_used(
            *(part for d in model.definitions if d.name in model.compartment for part in expressions_of(d))
        )
        | model.compartment.keys()
    )
    return with_declarations(model, lambda d: d if d not in optional or d.name in used else None)
