"""The tables of cc_wiring in runtime_c/api.h: which rows each transition and each event touches."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartc.codegen.layout import Layout, Store
from compartc.common.arrays import Floats, Ints, group_starts, join
from compartc.ir.domains import Entries
from compartc.ir.evaluate import evaluate
from compartc.ir.expressions import Apply, Expr, Kind, Ref, Sum, is_static, references
from compartc.ir.model import Accumulator, Action, Event, Flow

EFFECT_FIELDS = ("event", "action", "source", "source_stages", "target", "target_stages", "keeps_stage")


@dataclass(frozen=True)
class Sparse:
    starts: Ints
    columns: Ints
    values: Floats | None


def sparse(groups: int, keys: Ints, columns: Ints, values: np.ndarray | None = None) -> Sparse:
    order = np.argsort(keys, kind="stable")
    return Sparse(group_starts(keys, groups), columns[order], None if values is None else values[order].astype(float))


def counted_flows(accumulator: Accumulator) -> Iterator[tuple[Ref, Entries, float]]:
    """Each flow that an accumulator counts, where, and with what weight."""

    def terms(count: Expr, entries: Entries, weight: float) -> Iterator[tuple[Ref, Entries, float]]:
        match count:
            case Ref():
                yield count, entries, weight
            case Sum(index, guard, body):
                yield from terms(body, entries.extend(index, guard), weight)
            case Apply("+" | "-" | "neg" as sign, parts):
                for i, part in enumerate(parts, start=1):
                    yield from terms(part, entries, -weight if sign != "+" and i == len(parts) else weight)
            case Apply("*", (a, b)):
                factor, rest = (a, b) if is_static(a) else (b, a)
                yield from terms(rest, entries, float(np.clip(weight * float(evaluate(factor)), -1e300, 1e300)))
            case Apply("if", (condition, chosen, other)):
                yield from terms(chosen, entries.where(condition), weight)
                yield from terms(other, entries.where(condition, holds=False), weight)

    return terms(accumulator.count, accumulator.domain.entries, 1.0)


def transitions_of(layout: Layout, flow: Flow) -> tuple[int, int]:
    """The first of the transitions that count as a flow, and how many each of its picked entries has."""
    transition = next(t for t in layout.model.transitions if t.counted and t.flow is flow)
    return layout.first_transition[transition], transition.domain.size // flow.domain.size


def build_wiring(layout: Layout) -> dict[str, Any]:
    """The fields of cc_wiring."""
    tallies, event_tallies = _tallies(layout, Kind.FLOW), _tallies(layout, Kind.EVENT)
    integrands = [layout.signed_rows(ref.name) for ref in references(*layout.integrands.values())]
    return {
        "rows": layout.sizes[Store.OWN],
        "shared_rows": layout.sizes[Store.SHARED],
        "parameters": layout.parameter_rows,
        "compartments": layout.compartments.size,
        "variables": layout.variables.size,
        "accumulators": layout.accumulators.size,
        "triggers": layout.trigger_count,
        "states": layout.states,
        "transitions": layout.rates.size,
        "rate_row": layout.rates.first,
        "count_row": layout.counts.first,
        "slope_row": layout.slopes.first,
        "condition_row": layout.conditions.first,
        "amount_row": layout.amounts.first,
        "argument_row": layout.arguments.first,
        "observations": layout.observations.size,
        "observation_row": layout.observations.first,
        "inputs": layout.inputs.size,
        "input_row": layout.inputs.first,
        "loglik_row": layout.loglik.first,
        "randoms": sum(random.domain.size for random in layout.model.randoms),
        "noises": layout.noises.size,
        "signed_accumulators": int(
            any(t.values is not None and (t.values < 0).any() for t in (tallies, event_tallies))
        ),
        "lags": layout.lags.size,
        "integrals": layout.slopes.size - layout.variables.size,
        "integrand_rows": join(integrands) if layout.exact_integrals else None,
        "event_tallies": event_tallies,
        "timed": int(layout.timed),
        "picks": layout.picks,
        "tallies": tallies,
        **_transitions(layout),
        **_events(layout),
    }


def _transitions(layout: Layout) -> dict[str, Any]:
    count, compartments = layout.rates.size, max(layout.compartments.size, 1)
    heads, drawn = np.full(count, -1, np.int64), np.ones(count, bool)
    owners, rows, sizes = [], [], []
    for transition, first in zip(layout.model.transitions, layout.first_transition.values(), strict=True):
        entries = transition.domain.entries
        drawn[first : first + len(entries)] = not transition.delay
        if transition.head:
            heads[first : first + len(entries)] = layout.rows_of(transition.head, entries)
        for sign, terms in ((-1, transition.takes), (1, transition.gives)):
            for term in terms:
                owners.append(first + entries.origin)
                rows.append(layout.rows_of(term.place, entries))
                sizes.append(np.full(len(entries), sign * term.count))
    owner, row, size = join(owners), join(rows), join(sizes)
    takes = sparse(count, owner[size < 0], row[size < 0])

    pairs, pair_of = np.unique(owner * compartments + row, return_inverse=True)
    net = np.bincount(pair_of, size, len(pairs))
    (owner, row), net = np.divmod(pairs[net != 0], compartments), net[net != 0]
    # An exit takes, on balance, exactly one individual from one compartment.
    is_exit = drawn[owner] & (net == -1) & (np.bincount(owner, np.minimum(net, 0), count)[owner] == -1)
    exit_of, contested = np.full(count, -1, np.int64), np.zeros(compartments, np.int64)
    exit_of[owner[is_exit]] = row[is_exit]
    contested[row[(net < 0) & ~is_exit & drawn[owner]]] = 1
    return {
        "heads": heads,
        "exit_of": exit_of,
        "exits": sparse(compartments, row[is_exit], owner[is_exit]),
        "takes": takes,
        "changes": sparse(count, owner, row, net),
        "changed_by": sparse(compartments, row, owner, net),
        "contested": contested,
    }


def _tallies(layout: Layout, kind: Kind) -> Sparse:
    """By transition, or for events by effect. An event's move is its first effect."""
    owners, rows, weights = [], [], [np.zeros(0)]
    for accumulator in layout.model.accumulators:
        for reference, entries, weight in counted_flows(accumulator):
            counted = layout.model.declarations[reference.name]
            if reference.kind is not kind or not isinstance(counted, Flow | Event):
                continue
            domain = counted.domain
            offsets = entries.flat(reference.indices, domain.axes)
            exists = np.isin(offsets, domain.offsets)  # an entry that the flow's guard leaves out counts as 0
            first, each = (
                transitions_of(layout, counted) if isinstance(counted, Flow) else (layout.first_effect[counted], 1)
            )
            picked = np.searchsorted(domain.offsets, offsets[exists])
            owners.append((first + picked[:, None] * each + np.arange(each)).ravel())
            rows.append(
                np.repeat(
                    layout.slots[accumulator.name].first + accumulator.domain.offsets[entries.origin[exists]],
                    each,
                )
            )
            weights.append(np.full(len(rows[-1]), weight))
    groups = layout.rates.size if kind is Kind.FLOW else layout.amounts.size
    return sparse(groups, join(owners), join(rows), np.concatenate(weights))


def _events(layout: Layout) -> dict[str, Any]:
    model = layout.model

    def span(place: Ref | None, entries: Entries) -> tuple[Any, int]:
        """The first row of a whole compartment, and its number of stages."""
        if place is None:
            return -1, 0
        if compartment := model.compartment.get(place.name):
            offsets = entries.flat(place.indices, compartment.strata)
            return layout.slots[compartment.name].first + offsets * compartment.stages, compartment.stages
        return layout.rows_of(place, entries), 1

    effects = [np.zeros((0, len(EFFECT_FIELDS)), np.int64)]
    for event in model.events:
        entries = event.domain.entries
        for effect in event.effects:
            keeps_stage = bool(effect.source and effect.target and effect.source.name == effect.target.name)
            fields = (
                layout.first_event[event] + entries.origin,
                list(Action).index(effect.action),
                *span(effect.source, entries),
                *span(effect.target, entries),
                keeps_stage,
            )
            effects.append(np.column_stack(np.broadcast_arrays(*fields)).astype(np.int64))
    table = np.concatenate(effects)
    sources = table[:, EFFECT_FIELDS.index("source")]
    return {
        "events": sum(event.domain.count for event in model.events),
        "effect_count": len(table),
        "trigger_events": join([layout.first_event[e] + np.arange(e.domain.count) for e in layout.triggers]),
        "effects": table,
        "moves": sparse(layout.compartments.size, sources[sources >= 0], np.flatnonzero(sources >= 0)),
    }
