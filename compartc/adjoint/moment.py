"""The model's expressions on a tape, at one moment or at many side by side."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from compartc.adjoint import functions
from compartc.adjoint.tape import CannotTape, Tape, Traced, replaced, side_by_side, summed
from compartc.ir.domains import Entries, TooManyCombinations
from compartc.ir.expressions import Apply, Builtin, Expr, Ref, Sum, is_static
from compartc.ir.model import CheckedModel, Declaration, Definition, Noise

ROUNDINGS = ("floor", "ceil", "round")


class Moment:
    """`known` has whole arrays, flattened, by name. What else is read follows from those, or comes from `source`.

    With `counts`, a rounding has the slope 1, since `round(eta * N)` is there to make a count and not a stair.
    """

    def __init__(
        self,
        tape: Tape,
        model: CheckedModel,
        known: Mapping[str, Traced],
        source: Callable[[str], Traced] | None = None,
        *,
        counts: bool = False,
    ) -> None:
        self.tape, self.model, self.known, self._source, self._counts = tape, model, dict(known), source, counts

    def whole(self, name: str) -> Traced:
        if name not in self.known:
            owner = self.model.declarations.get(name)
            if isinstance(owner, Definition):
                needed = self.model.names_used(owner.value, only_now=True) - self.known.keys()
                for earlier in (d for d in self.model.definitions if d.name in needed) if len(needed) > 20 else ():
                    self.whole(earlier.name)  # in order, so that a long chain of them needs no deep recursion
                self.known[name] = self.array(owner, owner.value)
            elif isinstance(owner, Noise):
                self.known[name] = self.array(owner, owner.draw.mean)
            else:
                assert self._source, name
                self.known[name] = self._source(name)
        return self.known[name]

    def array(self, owner: Declaration, expression: Expr) -> Traced:
        """Entries that its guard leaves out are 0."""
        domain, picked = owner.domain, self.value(expression, owner.domain.entries)
        return replaced(self.tape.zeros(domain.size), domain.offsets, picked) if domain.guard else picked

    def value(self, expression: Expr, entries: Entries) -> Traced:
        if is_static(expression) or not len(entries):
            return self.tape.constant(entries.values(expression) if len(entries) else np.zeros(0))
        match expression:
            case Builtin("whole"):
                return self.tape.zeros(len(entries))
            case Builtin(name):
                return self.whole(name).columns(np.zeros(len(entries), np.int64))
            case Ref(name=name, indices=indices):
                domain = self.model.declarations[name].domain
                # A position can be out of range only in a branch that is not taken.
                return self.whole(name).columns(entries.flat(indices, domain.axes).clip(0, domain.size - 1))
            case Sum(index, guard, body):
                try:
                    inner = Entries(entries.positions, np.arange(len(entries))).extend(index, guard)
                except TooManyCombinations:
                    raise CannotTape("its tape would be too large") from None
                if isinstance(body, Apply) and body.operation == "*":
                    first, second = (self.value(part, inner) for part in body.arguments)
                    return summed(first, inner.origin, len(entries), second)
                return summed(self.value(body, inner), inner.origin, len(entries))
            case Apply("if", (condition, yes, no)) if is_static(condition):
                holds = entries.values(condition) != 0
                both = side_by_side(self.value(yes, entries.take(holds)), self.value(no, entries.take(~holds)))
                return both.columns(np.argsort(np.argsort(~holds, kind="stable")))
        assert isinstance(expression, Apply)
        return self.operate(expression, entries)

    def operate(self, expression: Apply, entries: Entries) -> Traced:
        arguments = [self.value(argument, entries) for argument in expression.arguments]
        slope = [1.0] * (self._counts and expression.operation in ROUNDINGS)
        return functions.operate(expression.operation, arguments, *slope)


def tidy(times: np.ndarray, grain: float, start: float) -> np.ndarray:
    """As tidy_time in runtime_c/engine/block/time.c."""
    near = np.rint(times * grain) / grain
    return np.where(np.abs(near - times) <= math.ldexp(1, -51) * (np.abs(times) + abs(start)), near, times)
