"""Which units each random part of a model involves.

A unit is a label of the axis, or a group of labels. Each entry gets the least and the greatest unit that it involves,
so it involves one alone where those are equal, and none where the least is the greater.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from compartc.common.arrays import Ints
from compartc.common.axes import Axis
from compartc.common.errors import quote
from compartc.ir.domains import reads
from compartc.ir.expressions import Expr
from compartc.ir.model import (
    Accumulator,
    CheckedModel,
    Compartment,
    Declaration,
    Draw,
    Event,
    Flow,
    Lag,
    Variable,
    expressions_of,
)
from compartc.units.rewriting import labels_of


@dataclass(frozen=True)
class Coupling:
    coupled_by: Declaration | None  # the first part that joins units
    refusal: tuple[Declaration, str, str] | None  # a part that cannot be filtered by unit, why, and what to do
    owners: dict[str, Ints]  # the unit of each entry of the whole array of a state, noise, lag, event or observation


class _Reach:
    def __init__(self, model: CheckedModel, axis: Axis, unit_of_label: Ints) -> None:
        self.model, self.axis, self.unit_of_label = model, axis, unit_of_label
        self.count = int(unit_of_label.max()) + 1
        self.known: dict[str, Ints] = {}  # (2, entries of the whole array)

    def nothing(self, size: int) -> Ints:
        return np.repeat([[self.count], [-1]], size, axis=1)

    def everything(self, size: int) -> Ints:
        return self.nothing(size)[::-1].copy()

    def own(self, owner: Declaration) -> Ints | None:
        if self.axis not in owner.domain.axes:
            return None
        return np.tile(self.unit_of_label[labels_of(owner.domain, self.axis)], (2, 1))

    def of(self, owner: Declaration, expressions: Iterable[Expr | None], start: Ints | None = None) -> Ints:
        found, domain = self.nothing(owner.domain.size) if start is None else start.copy(), owner.domain
        for expression in filter(None, expressions):
            for reference, entries in reads(expression, domain.entries):
                if (source := self.known.get(reference.name)) is not None:
                    offsets = entries.flat(reference.indices, self.model.declarations[reference.name].domain.axes)
                    np.minimum.at(found[0], domain.offsets[entries.origin], source[0, offsets])
                    np.maximum.at(found[1], domain.offsets[entries.origin], source[1, offsets])
        return found

    def follow(self) -> None:
        """Works out what has no unit of its own, again and again, since lags and variables may read each other."""
        model = self.model
        for _ in range(100):
            before = {name: reach.copy() for name, reach in self.known.items()}
            for owner in (*model.definitions, *model.flows, *model.events):
                self.known[owner.name] = self.of(owner, expressions_of(owner))
            for state in (*model.lags, *model.accumulators, *model.variables, *model.observations):
                if self.own(state) is None or isinstance(state, Lag):
                    reach = self.of(state, expressions_of(state), self.known.get(state.name))
                    self.known[state.name] = self._with_settings(state, reach)
            if before.keys() == self.known.keys() and all(
                (before[name] == reach).all() for name, reach in self.known.items()
            ):
                return

    def _with_settings(self, state: Declaration, reach: Ints) -> Ints:
        """A shared variable that anything random moves is random itself, and every unit's."""
        if not isinstance(state, Variable):
            return reach
        setters = [
            e
            for e in self.model.events
            if any(effect.target and effect.target.name == state.name for effect in e.effects)
        ]
        random = isinstance(state.initial, Draw) or any(
            (r[1] >= 0).any() for r in (reach, *(self.known[e.name] for e in setters))
        )
        return self.everything(state.domain.size) if random else reach


def _spans(reach: Ints) -> bool:
    return bool((reach[0] < reach[1]).any())


def find_coupling(
    model: CheckedModel, axis: Axis, unit_of_label: Ints, varying: frozenset[str] = frozenset()
) -> Coupling:
    """`varying` names parameters whose entries count as parts of their units' states."""
    reach = _Reach(model, axis, unit_of_label)
    states = (*model.compartments, *model.variables, *model.accumulators, *model.noises, *model.observations)
    for owner in (*states, *(p for p in model.parameters if p.name in varying)):
        if (own := reach.own(owner)) is not None:
            reach.known[owner.name] = own
        elif isinstance(owner, Compartment) or owner in model.noises:
            reach.known[owner.name] = reach.everything(owner.domain.size)
    reach.follow()

    involved: dict[Declaration, Ints] = {
        owner: reach.known[owner.name] for owner in (*model.flows, *model.events, *model.lags)
    }
    involved |= {owner: reach.of(owner, expressions_of(owner), reach.known[owner.name]) for owner in states}
    owners = {}
    for owner in (*states, *model.lags, *model.events):
        own = reach.own(owner) if not isinstance(owner, Lag | Event) else None
        first, last = reach.known[owner.name] if own is None else own
        stays = reach.own(owner) if isinstance(owner, Lag | Event) else None
        fallback = 0 if stays is None else stays[0]
        owners[owner.name] = np.where(first == last, first, fallback)
    if reach.count == 1:
        return Coupling(None, None, owners)
    joining = (owner for owner, units in involved.items() if _spans(units) and not _is_side_by_side(reach, owner))
    return Coupling(next(joining, None), _refusal(reach, involved), owners)


def _is_side_by_side(reach: _Reach, owner: Declaration) -> bool:
    """An event at set times may do separate things in several units."""
    if not isinstance(owner, Event) or owner.when:
        return False
    return not any(_spans(reach.of(owner, (effect.source, effect.target, effect.amount))) for effect in owner.effects)


def _refusal(reach: _Reach, involved: dict[Declaration, Ints]) -> tuple[Declaration, str, str] | None:
    unit = f"labels of {reach.axis.name}"
    for owner, units in involved.items():
        name, shared = quote(owner.whole_name), reach.own(owner) is None
        if not _spans(units) or isinstance(owner, Flow):
            continue
        if isinstance(owner, Event) and owner.when:
            return owner, f"the trigger {name} involves several {unit}", "give each its own, or keep them in one group"
        if isinstance(owner, Compartment | Variable) and shared:
            return owner, f"{name} is a random state that belongs to none of the {unit}", "give it that axis"
        if isinstance(owner, Accumulator) and shared:
            return owner, f"{name} counts in several {unit}", "give it that axis, and add it up under definitions"
        if isinstance(owner, Lag) and shared:
            return owner, f"this lag reads several {unit}", "take the lag of each, and then their sum"
    for observation in reach.model.observations:
        if _spans(involved[observation]):
            return (
                observation,
                f"the observation {quote(observation.name)} reads several {unit}",
                "keep them in one group",
            )
    return None
