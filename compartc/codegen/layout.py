"""Where each quantity lives: its rows in a block of particles. runtime_c/api.h describes the order."""

import enum
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from compartc.codegen.hidden import add_hidden_names
from compartc.codegen.hoisting import PER_PARTICLE, hoist_shared_parts
from compartc.common import limits
from compartc.common.arrays import Ints, join
from compartc.ir.domains import Domain, Entries
from compartc.ir.expressions import Expr, Kind, Ref, Sum, free_indices, walk
from compartc.ir.model import (
    CheckedModel,
    Declaration,
    Definition,
    Depends,
    Event,
    Role,
    Transition,
    expressions_of,
)

D = TypeVar("D", bound=Declaration)

FIRST_PARAMETER_ROW = 3  # after t, dt and the flag for whole numbers
ARGUMENT_ROWS = 5
_MOST_DIRECT_TRANSITIONS = 64
_MOST_DIRECT_ROWS = 400


class Store(enum.Enum):
    OWN = "OWN"
    SHARED = "SHARED"
    MATRIX = "MATRIX"


@dataclass(frozen=True)
class Slot:
    store: Store
    first: int
    size: int

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + self.size)


class Layout:
    def __init__(self, written: CheckedModel) -> None:
        self.written = written
        self.model = model = hoist_shared_parts(add_hidden_names(written))
        self.sizes = {Store.OWN: 0, Store.SHARED: FIRST_PARAMETER_ROW, Store.MATRIX: 0}
        self.slots: dict[str, Slot] = {}
        self.triggers = [event for event in model.events if event.when]
        self.own_definitions = [d for d in model.definitions if model.depends(d.value) & PER_PARTICLE]

        for parameter in model.parameters:
            large = len(parameter.domain.axes) > 1 and parameter.domain.size > limits.VARYING_MATRIX_ENTRIES
            self._place([parameter], Store.MATRIX if large and parameter.name not in model.varying else Store.SHARED)
        self.parameter_rows = self.sizes[Store.SHARED] - FIRST_PARAMETER_ROW
        self._place(model.covariates, Store.SHARED)
        self.knots = {c.name: self._take(len(c.formulas) * c.domain.size, Store.SHARED) for c in model.covariates}
        self._place((d for d in model.definitions if d not in self.own_definitions), Store.SHARED)

        self.compartments = self._place(model.compartments)
        self.variables = self._place(model.variables)
        self.accumulators = self._place(model.accumulators)
        self.trigger_count = self._take(sum(event.domain.count for event in self.triggers)).size
        self.states = self.sizes[Store.OWN]
        self.noises = self._place(model.noises)
        self.lags = self._place(model.lags)
        self.path_rows = self.sizes[Store.OWN]  # all that observations and definitions can read of a particle
        self._place(self.own_definitions)
        self.integrands = {a: a.integrand for a in model.accumulators if a.integrand}
        self.slopes = self._take(self.variables.size + sum(a.domain.size for a in self.integrands))
        self.first_transition = _offsets(model.transitions, [t.domain.count for t in model.transitions])
        self.rates = self._take(sum(t.domain.count for t in model.transitions))
        self.counts = self._take(self.rates.size)
        self.first_trigger = _offsets(self.triggers, [event.domain.count for event in self.triggers])
        self.conditions = self._take(self.trigger_count)
        self.first_event = _offsets(model.events, [event.domain.count for event in model.events])
        self.first_effect = _offsets(model.events, [e.domain.count * len(e.effects) for e in model.events])
        self.amounts = self._take(sum(event.domain.count * len(event.effects) for event in model.events))
        self.arguments = self._take(ARGUMENT_ROWS)
        self.observations = self._place(model.observations)
        self.inputs = self._place(model.inputs)
        self.loglik = self._take(1)

        self.rate_expressions = [part for t in model.transitions for part in (t.rate, t.requires) if part]
        self.condition_expressions = [event.when for event in self.triggers if event.when]
        moving = [
            *self.rate_expressions,
            *self.condition_expressions,
            *(v.next or v.derivative for v in model.variables),
            *self.integrands.values(),
        ]
        self.lag_sources = [
            Ref(Kind.DEFINITION, model.part(lag, Role.SOURCE).name, lag.domain.indices) for lag in model.lags
        ]
        self.timed = Depends.TIME in model.depends(*moving, *self.lag_sources)
        read = model.names_used(*moving, *self.lag_sources)
        self.reads_reports = any(a.delay and a.name in read for a in model.accumulators)  # between stops
        self.has_history = bool(model.fixed_delays) or any(a.delay for a in model.accumulators)
        # Between two events of gillespie such integrands are constant.
        self.exact_integrals = bool(self.integrands) and not (
            Depends.TIME in model.depends(*self.integrands.values()) or any(a.name in read for a in self.integrands)
        )
        self.fits_direct_method = (
            not (model.strata or self.timed or self.triggers or self.has_history or self.integrands)
            and 0 < self.rates.size <= _MOST_DIRECT_TRANSITIONS
            and self.conditions.first <= _MOST_DIRECT_ROWS
        )
        self.pick_tables: dict[Domain | Sum, int] = {}
        self.picks = self._list_picks()

    def _take(self, size: int, store: Store = Store.OWN) -> Slot:
        self.sizes[store] += size
        return Slot(store, self.sizes[store] - size, size)

    def _place(self, declarations: Iterable[Declaration], store: Store = Store.OWN) -> Slot:
        first = self.sizes[store]
        for declaration in declarations:
            self.slots[declaration.name] = self._take(declaration.domain.size, store)
        return Slot(store, first, self.sizes[store] - first)

    def _list_picks(self) -> Ints:
        """For a guarded declaration, each entry's positions. For a guarded sum, its runs' starts, then the runs."""
        parts: list[Ints] = []
        length = 0
        for declaration in (*self.model.declarations.values(), *self.model.transitions):
            sums = [part for part in walk(*expressions_of(declaration)) if isinstance(part, Sum)]
            owners: list[Domain | Sum] = [declaration.domain, *sums]
            for owner in owners:
                if owner.guard is None or owner in self.pick_tables or declaration in self.model.accumulators:
                    continue
                self.pick_tables[owner] = length
                if isinstance(owner, Domain):
                    parts.append(np.column_stack([owner.entries.positions[i] for i in owner.indices]).ravel())
                else:
                    outer = summed_for(owner)
                    picked = Domain((*outer.indices, owner.index), owner.guard)
                    starts: Ints = np.searchsorted(picked.offsets, np.arange(outer.size + 1) * owner.index.axis.size)
                    parts.append(join([length + len(starts) + starts, picked.entries.positions[owner.index]]))
                length += len(parts[-1])
        return join(parts)

    def rows_of(self, reference: Ref, entries: Entries) -> Ints:
        axes = self.model.declarations[reference.name].domain.axes
        return self.slots[reference.name].first + entries.flat(reference.indices, axes)

    def written_name(self, name: str) -> str:
        """What a state or a draw is called in the written model, which has no undelayed accumulators."""
        declaration = self.model.declarations[name]
        return declaration.whole_name if declaration.role is Role.UNDELAYED else name

    def signed_rows(self, name: str) -> Ints:
        """Of each entry: its row, or -1 - its shared row."""
        slot = self.slots[name]
        rows = slot.first + np.arange(slot.size)
        return rows if slot.store is Store.OWN else -1 - rows

    def definitions_for(self, expressions: Iterable[Expr]) -> list[Definition]:
        used = self.model.names_used(*expressions, only_now=True)
        return [definition for definition in self.model.definitions if definition.name in used]

    def graph_formulas(self) -> list[Definition | Transition | Event]:
        """What gillespie may have to compute again after an event, each after what it reads."""
        integrands = self.integrands.values() if self.exact_integrals else ()
        needed = self.definitions_for([*self.rate_expressions, *self.condition_expressions, *integrands])
        changing = [d for d in needed if self.model.depends(d.value) & (PER_PARTICLE | Depends.TIME)]
        return [*changing, *self.model.transitions, *self.triggers]


def summed_for(total: Sum) -> Domain:
    """The outer indices that decide what a guarded sum runs over."""
    return Domain(tuple(index for index in free_indices(total.guard or total.index) if index != total.index))


def _offsets(owners: Iterable[D], counts: list[int]) -> dict[D, int]:
    return dict(zip(owners, np.cumsum([0, *counts]).tolist(), strict=False))
