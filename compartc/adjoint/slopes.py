"""The code that runs within a segment: the slopes under ode, and one whole step under euler_ode."""

from typing import Any

import numpy as np

from compartc.adjoint import functions
from compartc.adjoint.course import Course
from compartc.adjoint.moment import ROUNDINGS, Moment
from compartc.adjoint.segments import Spans
from compartc.adjoint.states import States
from compartc.adjoint.tape import CannotTape, Tape, Traced, replaced, side_by_side, summed
from compartc.codegen.switches import COMPARISONS, rate_of
from compartc.codegen.wiring import Sparse
from compartc.common.arrays import Ints
from compartc.ir.domains import Entries
from compartc.ir.expressions import ZERO, Apply, Kind
from compartc.ir.model import Covariate, Depends, Transition
from compartc.run.arguments.covariates import knots_of


class _Within(Moment):
    """Any moment inside the segments of ode. What jumps with time alone has the value of their middles."""

    def __init__(self, course: Course, segments: Spans, tape: Tape, states: dict[str, Traced]) -> None:
        self._course, self._segments, self._fraction = course, segments, tape.inputs.columns([1])
        self._middle = course.at((segments.starts + segments.ends) / 2, segments.stops)
        known = {**course.parameters, **states, "t": tape.inputs.columns([0]), "dt": self._middle.whole("dt")}
        super().__init__(course.tape, course.model, known, self._through_segment)

    def _through_segment(self, name: str) -> Traced:
        """A covariate is a polynomial in the fraction of a segment that has passed."""
        owner, segments = self.model.declarations[name], self._segments
        if not isinstance(owner, Covariate) or owner.stepped:
            return self._middle.whole(name)
        spline = knots_of(owner, self._course.plan.covariates).spline
        count = 1 + (spline.degree if spline else 1)
        nodes = (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
        times = segments.starts + np.multiply.outer(nodes, segments.ends - segments.starts)
        values, result = [self._course.value(name, at, segments.stops) for at in times], self.tape.zeros(1)
        for row in np.linalg.inv(np.vander(nodes)):
            result = result * self._fraction + sum(
                (w * v for w, v in zip(row, values, strict=True)), self.tape.zeros(1)
            )
        return result

    def operate(self, expression: Apply, entries: Entries) -> Traced:
        name, depends = expression.operation, self.model.depends(expression)
        if name == "max" and self._is_count_or_zero(expression):
            return self.value(expression.arguments[0], entries)
        if name not in (*COMPARISONS, *ROUNDINGS, "mod") or depends & ~Depends.STEP != Depends.TIME:
            return super().operate(expression, entries)
        arguments = [self._middle.value(argument, entries) for argument in expression.arguments]
        if not all(argument.is_constant for argument in arguments):
            raise CannotTape("an unknown moves the time at which a rate jumps")
        if name != "mod":
            return functions.operate(name, arguments)
        top, bottom = (self.value(argument, entries) for argument in expression.arguments)
        return top - bottom * functions.floor(arguments[0] / arguments[1])

    @staticmethod
    def _is_count_or_zero(expression: Apply) -> bool:
        return getattr(expression.arguments[0], "kind", None) is Kind.COMPARTMENT and expression.arguments[1] == ZERO


def entries_of(table: Sparse) -> Ints:
    """For each of its columns, the row that has it."""
    return np.repeat(np.arange(len(table.starts) - 1), np.diff(table.starts))


def trace_slopes(course: Course, segments: Spans, states: States, wiring: dict[str, Any]) -> tuple[Tape, Traced]:
    """The tape of cc_tape.slopes, and its outputs."""
    model, layout, is_euler = course.model, course.plan.program.layout, course.plan.settings.method.euler
    tape = Tape(course.tape.library, 2 + states.count, course.tape)
    state, lengths = tape.inputs.columns(slice(2, None)), segments.ends - segments.starts
    moment = (
        course.at(segments.starts, segments.stops, states.by_name(state), lengths)
        if is_euler
        else _Within(course, segments, tape, states.by_name(state))
    )
    flows = side_by_side(tape.zeros(0), *(_flow(moment, transition, is_euler) for transition in model.transitions))
    step = tape.taken_in(moment.whole("dt")) if is_euler else tape.constant(1)
    moved = _cut_back(flows * step, state, wiring["changed_by"]) if is_euler else flows
    tables = wiring["changes"], wiring["tallies"]
    terms = [moved.columns(entries_of(table)) * table.values for table in tables]
    targets = [states.of_row[table.columns] for table in tables]
    slopes = {v.name: (v, v.derivative) for v in model.variables if not v.next and v not in model.randoms}
    for name, (owner, slope) in (slopes | {a.name: (a, value) for a, value in layout.integrands.items()}).items():
        terms.append(moment.array(owner, slope) * step)
        targets.append(states.columns(name))
    if is_euler:
        terms, targets = [*terms, state], [*targets, np.arange(states.count)]
    result = summed(side_by_side(*terms), np.concatenate(targets), states.count)
    for variable in (variable for variable in model.variables if variable.next):
        assert variable.next
        columns = states.columns(variable.name)[variable.domain.offsets]
        result = replaced(result, columns, moment.value(variable.next, variable.domain.entries))
    # A multiple of a compartment is negative only if that is.
    is_sure = (flows.slots - 3 < states.compartments) & (flows.weights >= 0) & ((flows.slots > 2) | (flows.slots == 0))
    return tape, side_by_side(result, (flows * step).columns(~is_sure[0]))


def _flow(moment: Moment, transition: Transition, is_euler: bool) -> Traced:
    entries = transition.domain.entries
    rate = moment.value(transition.rate if is_euler else rate_of(transition), entries)
    if is_euler and transition.requires:
        rate = functions.select(moment.value(transition.requires, entries), rate, 0.0)
    if transition.head:
        return functions.per_head(rate, moment.value(transition.head, entries))
    for term in transition.takes:  # from an empty compartment a rate may be 0 / 0
        is_open = functions.less(0.0, moment.value(term.place, entries))
        rate = functions.select(is_open if is_euler else is_open + functions.equal(rate, rate), rate, 0.0)
    return rate


def _cut_back(counts: Traced, state: Traced, changed_by: Sparse) -> Traced:
    """As runtime_c/engine/block/cut_back.c, which goes through the compartments in order. Those that share no flow
    are done at once."""
    assert changed_by.values is not None
    takes = changed_by.values < 0
    sources, flows, sizes = entries_of(changed_by)[takes], changed_by.columns[takes], -changed_by.values[takes]
    while len(sources):
        first = np.full(counts.shape[1], state.shape[1])
        np.minimum.at(first, flows, sources)
        now = ~np.isin(sources, sources[first[flows] < sources])
        own, groups = np.unique(sources[now], return_inverse=True)
        wanted, there = summed(counts.columns(flows[now]) * sizes[now], groups, len(own)), state.columns(own)
        share = functions.select(functions.less(there, wanted), there / wanted, 1.0)
        counts = replaced(counts, flows[now], counts.columns(flows[now]) * share.columns(groups))
        sources, flows, sizes = sources[~now], flows[~now], sizes[~now]
    return counts
