"""Reporting delays, as weighted sums of what was counted in each piece and by each stop's events."""

import numpy as np

from compartc.adjoint import functions
from compartc.adjoint.moment import Moment
from compartc.adjoint.segments import Division
from compartc.adjoint.tape import MOST_VALUES, CannotTape, Traced, side_by_side, stacked, summed
from compartc.common.arrays import Floats, Ints
from compartc.ir.distributions import DELAYS
from compartc.ir.domains import Domain
from compartc.ir.expressions import free_indices
from compartc.ir.model import Accumulator, Draw
from compartc.run.plan.schedule import Schedule

_GAUSS_NODES, _PANELS, _NEGLIGIBLE = 8, 12, 1e-17


class _Delay:
    """Its values have a row for each lag that is asked for, and one entry or one for each of the accumulator's."""

    def __init__(self, moment: Moment, accumulator: Accumulator, tolerance: float) -> None:
        domain, self._tolerance, self._tape = accumulator.domain, tolerance, moment.tape
        varies = any(map(free_indices, accumulator.delay_arguments))
        entries = domain.entries if varies else Domain().entries
        self.arguments = [moment.value(argument, entries) for argument in accumulator.delay_arguments]
        self.law = accumulator.delay.distribution.name if isinstance(accumulator.delay, Draw) else None
        self.width = len(entries)
        self.whole = (
            self._tape.constant(np.ones(self.width)) if self.law else self._of_shares(np.ones((1, len(self.arguments))))
        )

    def allowed(self) -> Traced:
        if not self.law:
            signs = (functions.less(0.0, share, or_equal=True) for share in self.arguments)
            return side_by_side(*signs, functions.less(self.whole, 1 + 1e-9))
        pairs = zip(self.arguments, DELAYS[self.law].values(), strict=True)
        return side_by_side(
            *(
                functions.less(d.low, x, or_equal=not d.open_low) * functions.less(x, d.high, or_equal=True)
                for x, d in pairs
            )
        )

    def _of_shares(self, weights: Floats) -> Traced:
        terms = side_by_side(*self.arguments) * np.repeat(weights, self.width, axis=1)
        return summed(terms, np.tile(np.arange(self.width), len(self.arguments)), self.width)

    def survival(self, lags: Floats) -> Traced:
        """The share that takes longer."""
        if not self.law:
            return self._of_shares((np.arange(len(self.arguments)) > lags[:, None] + self._tolerance).astype(float))
        first, second = self.arguments
        if self.law == "gamma":
            return functions.exp(functions.gamma_tail(first, lags[:, None] / second, above=True))
        return functions.exp(functions.normal_tail((np.log(lags.clip(1e-300))[:, None] - first) / second))

    def unreported(self, lags: Floats, lengths: Floats, nodes: Floats) -> Traced:
        """Of each piece of cells that ended `lags` ago, with the pieces' rows in turn. Within a cell the flow is
        the polynomial that has the pieces' counts."""
        parts = len(nodes) - 1
        if not self.law:
            ends = lags[:, None] + lengths[:, None] * (1 - nodes[1:])
            spans = (lengths[:, None] * np.diff(nodes)).reshape(-1, 1)
            return self._of_shares(((np.arange(len(self.arguments)) - ends.reshape(-1, 1)) / spans).clip(0, 1))
        # A distribution function need not be smooth at 0, so the panels shrink towards it.
        edges = np.append(0, 3.0 ** np.arange(1 - _PANELS, 1))
        first = np.searchsorted(edges, (lags / lengths).clip(0, 1), "right").clip(1, _PANELS)
        cell = np.repeat(np.arange(len(lags)), _PANELS + 1 - first)
        panel = np.concatenate([np.arange(start, _PANELS + 1) for start in first])
        low, high = np.where(panel == first[cell], 0, edges[panel - 1]), edges[panel]
        places, weights = np.polynomial.legendre.leggauss(_GAUSS_NODES)
        back = (low[:, None] + (high - low)[:, None] * (places + 1) / 2).ravel()
        weights, cell = np.outer(high - low, weights / 2).ravel(), np.repeat(cell, _GAUSS_NODES)
        powers = np.arange(1, parts + 1)
        flows = powers * (1 - back[:, None]) ** (powers - 1) @ np.linalg.inv(np.diff(nodes[:, None] ** powers, axis=0))
        survival = self.survival(lags[cell] + lengths[cell] * back).spread(len(back), self.width)
        terms = survival[np.repeat(np.arange(len(back)), parts)] * (flows * weights[:, None]).reshape(-1, 1)
        rows = (cell[:, None] * parts + np.arange(parts)).reshape(-1, 1)
        groups = (rows * self.width + np.arange(self.width)).ravel()
        return summed(terms.reshape(1, -1), groups, len(lags) * parts * self.width).reshape(-1, self.width)


def _distinct(*columns: Floats, grain: float) -> tuple[Ints, Ints]:
    """The first of each kind of row, and each row's kind."""
    keys = sum(np.rint(column / grain) * factor for column, factor in zip(columns, (1, 1j), strict=False))
    _, first, kinds = np.unique(keys, return_index=True, return_inverse=True)
    return first, kinds


def trace_reports(
    moment: Moment,
    accumulator: Accumulator,
    schedule: Schedule,
    division: Division,
    counts: Traced,
    by_events: dict[int, Traced],
    resets: Ints,
) -> tuple[Traced, Traced]:
    """Its picked entries at each output, and terms that are NaN where the delay is not allowed. `counts` is by
    piece, `by_events` by stop, and `resets` has the stops after which it is zeroed."""
    pieces, nodes = division.pieces, division.nodes
    delay, parts, tape = _Delay(moment, accumulator, schedule.tolerance), len(nodes) - 1, moment.tape
    outputs, entries, grain = np.flatnonzero(schedule.outputs >= 0), counts.shape[1], schedule.tolerance * 1e-4
    since = np.append(-1, resets)[np.searchsorted(resets, outputs)]
    if len(outputs) * (len(pieces) + len(by_events)) * entries > MOST_VALUES // 4:
        raise CannotTape("its reporting delay would make the tape too large")
    # What is counted comes in spans: cells of pieces, and then the events of each stop.
    event_stops = np.array(list(by_events), np.int64)
    ends, lengths = pieces.ends[parts - 1 :: parts], pieces.ends[parts - 1 :: parts] - pieces.starts[::parts]
    kinds = [(pieces.stops[::parts] + 1, ends, lengths, parts, counts)] * bool(len(pieces))
    if by_events:
        kinds.append(
            (event_stops, schedule.times[event_stops], np.zeros(len(event_stops)), 1, stacked([*by_events.values()]))
        )
    result = tape.zeros(entries).spread(len(outputs), entries)
    for first_stops, ends, lengths, parts, amounts in kinds:
        output, span = np.nonzero(first_stops <= outputs[:, None])
        was_there = first_stops[span] <= since[output]
        lags = np.append(schedule.times[outputs[output]], schedule.times[since[output[was_there]]])
        spans = np.append(span, span[was_there])
        lags = (lags - ends[spans]).clip(0)
        first, kind = _distinct(lags, lengths[spans], grain=grain)
        if not len(first):
            continue
        waiting = (
            delay.unreported(lags[first], lengths[spans[first]], nodes)
            if lengths.any()
            else delay.survival(lags[first]).spread(len(first), delay.width)
        )
        # What was still to come at the last reset, less what still is.
        table, before = stacked([waiting, *[delay.whole] * parts]), np.full(len(span), len(first))
        before[was_there] = kind[len(span) :]
        pairs, pair = np.unique(before * len(first) + kind[: len(span)], return_inverse=True)
        then, now = (_parts_of(cells, parts) for cells in np.divmod(pairs, len(first)))
        shares = table[then] - table[now]
        is_small = (shares.slots == 0) & (np.abs(shares.weights) < _NEGLIGIBLE)
        matters = ~is_small.reshape(len(pairs), -1).all(axis=1)[pair]
        factors = shares[_parts_of(pair[matters], parts)].spread(matters.sum() * parts, entries)
        groups = (np.repeat(output[matters], parts)[:, None] * entries + np.arange(entries)).ravel()
        terms = amounts[_parts_of(span[matters], parts)].reshape(1, -1)
        result += summed(terms, groups, len(outputs) * entries, factors.reshape(1, -1)).reshape(-1, entries)
    return functions.maximum(result, 0.0), functions.required(delay.allowed())


def _parts_of(cells: Ints, parts: int) -> Ints:
    return (cells[:, None] * parts + np.arange(parts)).ravel()
