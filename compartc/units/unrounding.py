"""The model without the roundings that only make whole counts, for differences to be taken of."""

from dataclasses import replace
from typing import Any

from compartc.ir.expressions import Apply, Expr, Ref, rewrite
from compartc.ir.model import (
    CheckedModel,
    Compartment,
    Definition,
    Depends,
    Event,
    Observation,
    Variable,
    expressions_of,
)
from compartc.units.rewriting import converted, with_declarations, with_expressions


def without_roundings(model: CheckedModel, unknowns: frozenset[str]) -> CheckedModel | None:
    """Those in initial values, the amounts of events and observations that an unknown or the state moves, and in the
    definitions that only these read. None if there are none."""
    found: list[Expr] = []

    def unrounded(part: Expr) -> Expr | None:
        if not isinstance(part, Apply) or part.operation not in ("floor", "ceil", "round"):
            return part if isinstance(part, Ref) else None
        if not model.names_used(part) & unknowns and Depends.STATE not in model.depends(part):
            return part
        found.append(part)
        return rewrite(part.arguments[0], unrounded)

    def smooth(expression: Expr) -> Expr:
        return rewrite(expression, unrounded)

    moving = [part for owner in (*model.flows, *model.accumulators, *model.lags) for part in expressions_of(owner)]
    in_rates = model.names_used(*moving, *(variable.derivative for variable in model.variables)) | model.timing_names

    def change(owner: Any) -> Any:
        if isinstance(owner, Compartment | Variable | Event):
            field = "effects" if isinstance(owner, Event) else "initial"
            return replace(owner, **{field: converted(getattr(owner, field), smooth)})
        is_smoothed = isinstance(owner, Observation) or (isinstance(owner, Definition) and owner.name not in in_rates)
        return with_expressions(owner, smooth) if is_smoothed else owner

    changed = with_declarations(model, change)
    return changed if found else None
