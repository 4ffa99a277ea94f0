"""Which transitions take from each entry of a compartment, in a form that loops can follow.

`S[a] -> S[b]` takes nobody where a is b, so what a transition takes on balance is a static expression.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from compartc.ir.expressions import (
    ONE,
    ZERO,
    Expr,
    Index,
    IndexRole,
    Kind,
    Number,
    Ref,
    all_of,
    apply,
    rewrite,
)
from compartc.ir.model import Compartment, Transition


@dataclass(frozen=True)
class Outflow:
    """The entries of a transition that take from one of its sources."""

    transition: Transition
    place: Ref
    each: Expr  # how many one event takes on balance
    guard: Expr | None  # beyond the transition's own
    most: int  # the most entries that take from one entry of the source


@dataclass(frozen=True)
class Bound:
    """An outflow as seen from within a loop over its source."""

    outflow: Outflow
    positions: dict[Index, Expr]  # the transition's indices that the source's decide
    free: tuple[Index, ...]
    guard: Expr | None

    def at(self, expression: Expr) -> Expr:
        return _placed(expression, self.positions)

    @property
    def count(self) -> Expr:
        transition = self.outflow.transition
        return self.at(Ref(Kind.FLOW, transition.name, transition.domain.indices))


def _placed(expression: Expr, positions: dict[Index, Expr]) -> Expr:
    return rewrite(expression, lambda part: positions.get(part) if isinstance(part, Index) else None)


def _same(a: Ref, b: Ref) -> Expr:
    if a.name != b.name:
        return ZERO
    return all_of(apply("==", i, j) for i, j in zip(a.indices, b.indices, strict=True) if i != j) or ONE


def _settled(transition: Transition, static: Expr) -> Expr:
    """The expression's one value, if it has the same for every entry."""
    values = np.unique(transition.domain.entries.values(static))
    return Number(float(values[0])) if len(values) == 1 else static


def _taken(transition: Transition, position: int) -> Expr:
    """How many leave a source on balance; 0 where an earlier term is the same place."""
    place = transition.takes[position].place
    net: Expr = ZERO
    for sign, terms in (("+", transition.takes), ("-", transition.gives)):
        for term in terms:
            if (same := _settled(transition, _same(place, term.place))) != ZERO:
                count = Number(float(term.count))
                share = count if same == ONE else apply("if", same, count, ZERO)
                net = share if net == ZERO else apply(sign, net, share)
    for earlier in transition.takes[:position]:
        if earlier.place.name == place.name:
            net = apply("if", _same(place, earlier.place), ZERO, net)
    may_gain = (transition.domain.entries.values(net) < 0).any()
    return _settled(transition, apply("max", net, ZERO) if may_gain else net)


def _outflows(transition: Transition, place: Ref, each: Expr, where: Expr, source: Compartment) -> Iterator[Outflow]:
    entries = transition.domain.entries.where(where)
    if len(entries):
        most = int(np.bincount(entries.flat(place.indices, source.domain.axes)).max())
        yield Outflow(transition, place, each, None if _settled(transition, where) == ONE else where, most)


def _is_exit(transition: Transition) -> Expr:
    """Where it takes, on balance, exactly one individual."""
    taken = [_taken(transition, position) for position in range(len(transition.takes))]
    total = functools.reduce(lambda a, b: apply("+", a, b), taken) if taken else ZERO
    return _settled(transition, apply("==", total, ONE))


def poisson_entries(transition: Transition) -> Expr:
    """Where a transition is not an exit: ZERO, ONE, or a guard."""
    return _settled(transition, apply("not", _is_exit(transition)))


def outflows_of(source: Compartment, transitions: tuple[Transition, ...], *, exits: bool) -> list[Outflow]:
    """The exits of a compartment, or else all that takes from it."""
    found: list[Outflow] = []
    for transition in transitions:
        for position, term in enumerate(transition.takes):
            if term.place.name == source.name:
                each = _taken(transition, position)
                where: Expr = apply(">", each, ZERO)
                if exits and (is_exit := _is_exit(transition)) != ONE:
                    where = is_exit if len(transition.takes) == 1 else apply("and", where, is_exit)
                found += _outflows(transition, term.place, each, where, source)
    return found


def loop_indices(source: Compartment) -> tuple[Index, ...]:
    """Named after the axes, and apart from any index that a flow binds."""
    return tuple(
        Index(f"{axis.name} of source {n}", axis, IndexRole.OF_SOURCE) for n, axis in enumerate(source.domain.axes)
    )


def bind(outflow: Outflow, indices: tuple[Index, ...]) -> Bound:
    positions: dict[Index, Expr] = {}
    conditions: list[Expr | None] = []
    for written, index in zip(outflow.place.indices, indices, strict=True):
        if isinstance(written, Index) and written not in positions:
            positions[written] = index
            if written.axis.size < index.axis.size:  # progress has no last stage
                conditions.append(apply("<", index, Number(written.axis.size)))
        else:
            conditions.append(apply("==", index, written))
    domain = outflow.transition.domain
    guard = all_of([*conditions, domain.guard, outflow.guard])
    free = tuple(index for index in domain.indices if index not in positions)
    return Bound(outflow, positions, free, guard and _placed(guard, positions))
