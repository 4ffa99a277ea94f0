"""Checks that every index stays on its axis, and that the model is within the limits on size."""

import numpy as np

from compartc.common import limits
from compartc.common.errors import quote
from compartc.common.source import Problem, Report
from compartc.ir.domains import Entries, TooManyCombinations, reads
from compartc.ir.expressions import Index, Ref
from compartc.ir.model import CheckedModel, Declaration, Event, Flow, Parameter, Role, Transition, expressions_of


def check_sizes(model: CheckedModel) -> None:
    states = flows = 0
    for declaration in (*model.declarations.values(), *model.transitions):
        try:
            if isinstance(declaration, Transition | Event):
                flows += declaration.domain.count
            elif not isinstance(declaration, Flow | Parameter) or len(declaration.domain.axes) == 1:
                states += declaration.domain.size
        except TooManyCombinations as error:
            raise Problem(declaration.span, str(error), "use fewer strata, or a guard such as q == p + 1") from None
        if states > limits.STATES:
            message = f"the model has more states and other values than the limit of {limits.STATES:,}"
            raise Problem(declaration.span, message, "use fewer strata or stages")
        if flows > limits.FLOWS:
            message = f"the model has more flows than the limit of {limits.FLOWS:,}"
            raise Problem(declaration.span, message, "pick the pairs that matter with a guard, or pass through a pool")


def check_indices(model: CheckedModel, report: Report) -> None:
    for declaration in model.declarations.values():
        with report.collecting():
            check_reads(model, declaration)


def check_reads(model: CheckedModel, declaration: Declaration) -> None:
    try:
        for expression in expressions_of(declaration):
            for reference, entries in reads(expression, declaration.domain.entries):
                _check(reference, entries, model, declaration)
    except TooManyCombinations as error:
        raise Problem(declaration.span, str(error), "name inner sums under definitions") from None


def _check(reference: Ref, entries: Entries, model: CheckedModel, owner: Declaration) -> None:
    target = model.declarations.get(reference.name)
    if target is None or target.role is Role.STAGES:
        return  # its own fault is reported, or the flow that it was lowered from is checked
    for index, axis in zip(reference.indices, target.domain.axes, strict=True):
        if isinstance(index, Index):
            continue
        positions = entries.values(index)
        sound = (positions >= 0) & (positions < axis.size) & (positions == np.rint(positions))
        if not sound.all():
            row = int(np.argmin(sound))
            bound = {index: at[row] for index, at in entries.positions.items() if index.is_written}
            where = " and ".join(f"{index.name} is {index.axis.labels[at]}" for index, at in bound.items())
            raise Problem(
                reference.span or owner.span,
                f"index out of range: {quote(reference.name)} has no position {positions[row]:g} on {axis.name}"
                + (f", which it reaches where {where}" if bound else ""),
                f"positions run from 0 to {axis.size - 1}"
                + (f"; add a guard, such as 'if {next(iter(bound)).name} < last({axis.name})'" if bound else ""),
            )
