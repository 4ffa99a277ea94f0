"""The differential equations with their jumps taken out, so that `ode` sees smooth slopes during a step.

A comparison, rounding or kink that moves with the state becomes a switch: the equations compute its gap and read its
mode, which the runtime sets. One that moves with time alone stays, and is listed so that steps can end at it.
"""

import enum
from dataclasses import dataclass, replace

from compartc.codegen.hoisting import PER_PARTICLE
from compartc.codegen.layout import Layout
from compartc.ir.derivatives import tangent
from compartc.ir.domains import Domain
from compartc.ir.expressions import (
    ONE,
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
    free_indices,
    is_static,
    is_truth,
    operands,
)
from compartc.ir.model import Accumulator, Declaration, Definition, Depends, Transition, Variable

MOST_LEVELS = Number(32768.0)  # CC_MOST_LEVELS in runtime_c/api.h
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class Jump(enum.IntEnum):
    """As in runtime_c/api.h."""

    SIGN = 0
    KINK = 1
    FLOOR = 2
    CEIL = 3
    ROUND = 4


@dataclass(frozen=True, eq=False)
class Switch(Definition):
    """Its value is its gap. It has a row for each picked entry, not for the whole array."""

    kind: Jump


@dataclass(frozen=True)
class _Place:
    """Where an expression stands: in which declaration, inside which sums, and under which static conditions."""

    owner: Declaration
    summed: tuple[Index, ...] = ()
    guards: tuple[Expr, ...] = ()


def has_factor(rate: Expr, place: Expr) -> bool:
    """Whether a rate is written as a multiple of a compartment, or of a power of it."""
    match rate:
        case Apply("*", parts):
            return any(has_factor(part, place) for part in parts)
        case Apply("/", (top, _)):
            return has_factor(top, place)
        case Apply("^", (base, Number(power))) if power >= 1:
            return has_factor(base, place)
    return rate == place


def rate_of(transition: Transition) -> Expr:
    """With real numbers, a rate in proportion to those who take part needs no test that they are there."""
    tests = operands(transition.requires, "and") if transition.requires else []
    needed = all_of(t for t in tests if not (isinstance(t, Apply) and has_factor(transition.rate, t.arguments[0])))
    return apply("if", needed, transition.rate, ZERO) if needed else transition.rate


class SmoothEquations:
    def __init__(self, layout: Layout) -> None:
        self.model = model = layout.model
        self.steps: list[Definition] = []  # definitions and switches, each after what it reads
        self.time_switches: list[Switch] = []
        self._known: dict[tuple[object, ...], Switch] = {}
        slopes: dict[Variable | Accumulator, Expr] = {v: v.derivative for v in model.variables}
        slopes.update(layout.integrands.items())
        constant = {v.name for v in model.variables if v.derivative == ZERO}
        self.moving = {s.name for s in (*model.compartments, *model.variables, *model.accumulators)} - constant
        self._lags = {lag.name for lag in model.lags}
        self.needed = layout.definitions_for(
            [*layout.rate_expressions, *layout.condition_expressions, *slopes.values(), *layout.lag_sources]
        )
        for definition in self.needed:
            value = self._smooth(definition.value, _Place(definition))
            if model.depends(definition.value) & PER_PARTICLE:
                self.steps.append(replace(definition, value=value))
                self.moving |= {definition.name} if self.moves(value) else set()
        self.rates = {t: self._smooth(rate_of(t), _Place(t)) for t in model.transitions}
        self.slopes = {owner: self._smooth(slope, _Place(owner)) for owner, slope in slopes.items()}
        for event in layout.triggers:
            self._smooth(self._as_test(event.when or ZERO), _Place(event))
        self.switches = [step for step in self.steps if isinstance(step, Switch)]

    def moves(self, expression: Expr) -> bool:
        """Whether it changes smoothly with the state."""
        return tangent(expression, lambda r: r if r.name in self.moving or r.name in self._lags else None) is not None

    @staticmethod
    def _as_test(expression: Expr) -> Expr:
        return expression if is_truth(expression) or is_static(expression) else apply("!=", expression, ZERO)

    def _smooth(self, expression: Expr, place: _Place) -> Expr:
        match expression:
            case Sum(index, guard, body):
                guards = (*place.guards, guard) if guard else place.guards
                return Sum(index, guard, self._smooth(body, _Place(place.owner, (*place.summed, index), guards)))
            case Apply() if is_static(expression):
                return expression
            case Apply("if", (test, yes, no)) if is_static(test):
                branches = ((yes, test), (no, apply("not", test)))
                parts = (self._smooth(part, replace(place, guards=(*place.guards, holds))) for part, holds in branches)
                return apply("if", test, *parts)
            case Apply("max", (Ref(Kind.COMPARTMENT) as count, Number(0))):
                return count
            case Apply("^", (Ref() as base, Number(2))):
                return apply("*", base, base)
            case Apply(operation, arguments):
                tests = {"if": 1, "and": 2, "or": 2, "not": 1}.get(operation, 0)
                written = [self._as_test(part) if n < tests else part for n, part in enumerate(arguments)]
                return self._without_jump(
                    apply(operation, *(self._smooth(p, place) for p in written)), expression, place
                )
        return expression

    def _without_jump(self, smooth: Apply, written: Expr, place: _Place) -> Expr:
        operation, a, b = smooth.operation, smooth.arguments[0], smooth.arguments[-1]
        gap: Expr
        if operation in (*COMPARISONS, "min", "max"):
            kind, gap = Jump.SIGN if operation in COMPARISONS else Jump.KINK, apply("-", a, b)
        elif operation in ("abs", "floor", "ceil", "round"):
            kind, gap = {"abs": Jump.KINK, "ceil": Jump.CEIL, "round": Jump.ROUND}.get(operation, Jump.FLOOR), a
        elif operation == "mod":
            kind, gap = Jump.FLOOR, apply("/", a, b)
        else:
            return smooth
        depends = self.model.depends(written)
        if not (self.moves(gap) or (Depends.TIME in depends and depends & PER_PARTICLE)):
            if Depends.TIME in depends:
                level = (
                    apply("floor", gap)
                    if operation == "mod"
                    else apply(">", gap, ZERO)
                    if kind is Jump.KINK
                    else smooth
                )
                self._switch(level, kind, place, self.time_switches)
            return smooth
        mode = self._switch(gap, kind, place, self.steps)
        if kind is Jump.SIGN:
            return apply(operation, mode, ZERO)
        if kind is Jump.KINK:
            sides: dict[str, tuple[Expr, Expr]] = {"abs": (a, apply("neg", a)), "max": (a, b), "min": (b, a)}
            # The last factor is 1, unless the gap is NaN, which must come through.
            return apply("*", apply("if", apply(">", mode, ZERO), *sides[operation]), apply("*", mode, mode))
        # Far from 0 the jumps are many and small, and are left to the control of the error.
        rounded = apply("if", apply("<", apply("abs", mode), MOST_LEVELS), mode, apply(kind.name.lower(), gap))
        return apply("-", a, apply("*", b, rounded)) if operation == "mod" else rounded

    def _switch(self, gap: Expr, kind: Jump, place: _Place, steps: list[Switch] | list[Definition]) -> Ref:
        """Returns its mode. It has an entry only where its owner has one and the guards around it hold."""
        own, free = place.owner.domain, set(free_indices(gap))
        if own.guard and len(free) > 1 and free <= set(own.indices):
            domain, guards = own, list(place.guards)
        else:
            domain = Domain(tuple(index for index in (*own.indices, *place.summed) if index in free))
            guards = [*place.guards, *([own.guard] if own.guard else [])]
        if picks := all_of(guard for guard in guards if set(free_indices(guard)) <= set(domain.indices)):
            gap = apply("if", picks, gap, ONE)
        if (key := (gap, kind, domain)) not in self._known:
            self._known[key] = Switch(f"switch {len(self._known) + 1}", domain, place.owner.span, gap, kind)
            steps.append(self._known[key])
        return Ref(Kind.DEFINITION, f"{self._known[key].name} mode", domain.indices)
