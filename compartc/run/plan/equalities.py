"""Warns of a trigger that asks for two things to be equal, where they pass each other without a test between."""

from compartc.common.errors import quote, warn
from compartc.ir.derivatives import tangent
from compartc.ir.expressions import TIME, ZERO, Apply, Expr, Kind, Ref, rewrite, walk
from compartc.ir.methods import Method
from compartc.ir.model import CheckedModel


def warn_of_equalities(model: CheckedModel, method: Method) -> None:
    if not (triggers := {event: event.when for event in model.events if event.when}):
        return
    moving = {v.name for v in model.variables if v.derivative != ZERO and not v.next and not method.whole}
    if not method.whole:
        moving |= {term.place.name for t in model.transitions for term in (*t.takes, *t.gives)}
        moving |= {accumulator.name for accumulator in model.accumulators}
    if not method.euler:
        moving |= {"t"} | {c.name for c in model.covariates if not c.stepped}

    def moves(expression: Expr) -> bool:
        named = rewrite(expression, lambda part: Ref(Kind.COVARIATE, "t") if part == TIME else None)
        return tangent(named, lambda reference: reference if reference.name in moving else None) is not None

    for definition in model.definitions:
        moving |= {definition.name} if moves(definition.value) else set()
    for event, when in triggers.items():
        used = model.names_used(when)
        parts = walk(when, *(d.value for d in model.definitions if d.name in used))
        if any(isinstance(p, Apply) and p.operation == "==" and any(map(moves, p.arguments)) for p in parts):
            warn(
                f"under {method.name} the event {quote(event.name)} may never fire: its condition uses == on "
                f"something that changes smoothly, and so passes the value between two tests\n"
                f"{event.span.show('write >= or <=, or give the time with at')}"
            )
