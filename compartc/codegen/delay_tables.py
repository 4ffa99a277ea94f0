"""The tables of cc_history in runtime_c/api.h that are the same in every run."""

from dataclasses import dataclass

import numpy as np

from compartc.codegen.layout import Layout
from compartc.common.arrays import Ints, group_starts
from compartc.ir.distributions import DELAYS
from compartc.ir.model import Compartment, Draw, Flow, Role, Term, Transition


@dataclass(frozen=True)
class DelayTables:
    """A table lacks the last two columns of its structure where these place a ring."""

    lags: Ints
    queues: Ints
    queued: dict[Flow, Compartment]  # each flow with "after", and its source, in the order of the queues
    queue_of: Ints
    passages: Ints
    passage_starts: Ints
    reports: Ints


def _table(parts: list[tuple[Ints | int, ...]], width: int) -> Ints:
    rows = [np.column_stack(np.broadcast_arrays(*part)) for part in parts]
    return np.concatenate([np.zeros((0, width)), *rows]).astype(np.int64)


def build_delay_tables(layout: Layout) -> DelayTables:
    model, lags, queues, queued = layout.model, [], [], {}
    for lag in model.lags:
        own, source = (layout.signed_rows(d.name)[lag.domain.offsets] for d in (lag, model.part(lag, Role.SOURCE)))
        before = layout.signed_rows(model.part(lag, Role.BEFORE).name)[lag.domain.offsets] if lag.before else 0
        lags.append((own, source, int(lag.before is not None), before))
    for transition in (t for t in model.transitions if t.delay):
        source_place = transition.takes[0].place
        queued[transition.flow] = model.compartment[source_place.name]
        rows = layout.signed_rows(source_place.name)
        exits = np.full(len(rows), -1)
        picked = layout.rows_of(source_place, transition.domain.entries) - rows[0]
        exits[picked] = layout.first_transition[transition] + np.arange(len(picked))
        queues.append((rows, exits))
    queue_table, queue_of = _table([*queues], 2), np.full(max(layout.compartments.size, 1), -1, np.int64)
    queue_of[queue_table[:, 0]] = np.arange(len(queue_table))
    passages = _table([part for t in model.transitions for part in _passages(layout, t, queue_of)], 4)
    passages = passages[passages[:, 1] != passages[:, 2]]
    passages = passages[np.argsort(passages[:, 0], kind="stable")]
    starts = group_starts(passages[:, 0], layout.rates.size)
    return DelayTables(_table([*lags], 4), queue_table, queued, queue_of, passages, starts, _reports(layout))


def _passages(layout: Layout, transition: Transition, queue_of: Ints) -> list[tuple[Ints | int, ...]]:
    """Whoever a flow takes from one stratum and gives to another keeps the clock, unless it ends the stay itself."""
    entries = transition.domain.entries
    numbers = layout.first_transition[transition] + np.arange(len(entries))

    def queues(term: Term) -> Ints:
        return queue_of[layout.rows_of(term.place, entries)]

    found: list[tuple[Ints | int, ...]] = []
    spare = [term.count for term in transition.gives]
    for term in () if transition.delay else transition.takes:
        left = term.count
        for n, other in enumerate(transition.gives):
            if other.place.name == term.place.name and (kept := min(left, spare[n])):
                found.append((numbers, queues(term), queues(other), kept))
                left, spare[n] = left - kept, spare[n] - kept
        found += [(numbers, queues(term), -1, left)] * (left > 0)
    return found + [(numbers, -1, queues(term), n) for term, n in zip(transition.gives, spare, strict=True) if n]


def _reports(layout: Layout) -> Ints:
    parts: list[tuple[Ints | int, ...]] = []
    tables = 0
    for accumulator in (a for a in layout.model.accumulators if a.delay):
        counted, offsets = layout.model.part(accumulator, Role.UNDELAYED), accumulator.domain.offsets
        first = layout.slots[layout.model.part(accumulator, Role.DELAY).name]
        own = offsets if first.size > 1 else 0
        kind = 1 + list(DELAYS).index(accumulator.delay.distribution.name) if isinstance(accumulator.delay, Draw) else 0
        rows, undelayed = (layout.signed_rows(part.name)[offsets] for part in (accumulator, counted))
        table = tables + own if kind else -1
        parts.append((rows, undelayed, kind, first.first + own, first.size, len(accumulator.delay_arguments), table))
        tables += first.size * bool(kind)
    return _table(parts, 7)
