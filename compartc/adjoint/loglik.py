"""The log likelihood on a tape: from the initial values, through the segments and events, to the observations."""

from typing import Any

import numpy as np

from compartc.adjoint import functions
from compartc.adjoint.course import Course
from compartc.adjoint.events import apply_events
from compartc.adjoint.moment import Moment
from compartc.adjoint.reports import trace_reports
from compartc.adjoint.segments import cut_into_segments
from compartc.adjoint.slopes import entries_of, trace_slopes
from compartc.adjoint.states import States
from compartc.adjoint.tape import CannotTape, Traced, replaced, side_by_side, stacked, together, total
from compartc.codegen.wiring import build_wiring
from compartc.common.arrays import join
from compartc.ir.distributions import DISTRIBUTIONS
from compartc.ir.model import Compartment, Draw, Observation, Role, Variable
from compartc.run.arguments.data import Data, columns_of


def trace_loglik(course: Course, data: Data) -> tuple[Traced, dict[str, Any]]:
    """With the fields of cc_tape, but for its main code."""
    layout = course.plan.program.layout
    if layout.model.fixed_delays:
        raise CannotTape("it has a fixed delay")
    if layout.triggers:
        raise CannotTape("an event has a trigger")
    run = _Run(course)
    delayed = {a.name for a in layout.model.accumulators if a.delay}
    amounts = (effect.amount for event in layout.model.events for effect in event.effects)
    if layout.reads_reports or delayed & layout.model.names_used(*amounts):
        raise CannotTape("the model reads its own delayed reports")
    terms = _observe(course, data.measurements, run.states, run.outputs(), bool(run.wiring["signed_accumulators"]))
    return total(side_by_side(*(part.reshape(1, -1) for part in (*terms, *run.checks)))), run.fields


class _Run:
    def __init__(self, course: Course) -> None:
        self.course, self.plan, self.layout = course, course.plan, course.plan.program.layout
        self.states, self.wiring = States(self.layout), build_wiring(self.layout)
        self.checks: list[Traced] = []  # 0, or NaN where the engine would fault
        self.fields: dict[str, Any] = {}

    def _at_stop(self, stop: int, state: Traced) -> Moment:
        times = self.plan.schedule.times[[stop]]
        return self.course.at(times, np.array([stop]), self.states.by_name(state), counts=True)

    def _initial(self) -> Traced:
        model, tape = self.course.model, self.course.tape
        moment = self._at_stop(0, tape.zeros(self.states.count))
        for owner in map(model.declarations.__getitem__, model.initial_order):
            if isinstance(owner, Compartment | Variable) and owner not in model.randoms:
                value = owner.initial.mean if isinstance(owner.initial, Draw) else owner.initial
                moment.known[owner.name] = moment.array(owner, value)
        for compartment in model.compartments:
            self.checks.append(functions.required(functions.less(-1e-9, whole := moment.known[compartment.name])))
            if compartment.spread:
                firsts = np.arange(whole.shape[1]) // compartment.stages * compartment.stages
                moment.known[compartment.name] = whole.columns(firsts) / compartment.stages
        return side_by_side(tape.zeros(0), *(moment.known[owner.name] for owner in self.states.owners))

    def outputs(self) -> Traced:
        """The state at each."""
        course, states, schedule, model = self.course, self.states, self.plan.schedule, self.course.model
        segments, state, tape = cut_into_segments(course), self._initial(), course.tape
        slopes = trace_slopes(course, segments, states, self.wiring) if len(segments) and states.count else None
        counted = join([states.columns(a.name) for a in model.accumulators if a.role is Role.UNDELAYED])
        firsts, zero = np.searchsorted(segments.stops, np.arange(schedule.stops + 1)), tape.zeros(1)
        events, resets = schedule.events, schedule.resets
        assert resets.values is not None
        outputs, starts, ends, by_events = [], [], [], {}
        for stop in range(schedule.stops):
            if len(due := events.columns[events.starts[stop] : events.starts[stop + 1]]):
                state, allowed = apply_events(self._at_stop(stop, state), state, due, states, self.wiring)
                self.checks.append(allowed)
                by_events[stop], state = state, replaced(state, counted, zero)
            if schedule.outputs[stop] >= 0:
                outputs.append(state)
            for n in range(resets.starts[stop], resets.starts[stop + 1]):
                first = states.of_row[resets.columns[n]]
                state = replaced(state, slice(first, first + int(resets.values[n])), zero)
            for segment in range(firsts[stop], firsts[stop + 1]) if slopes else ():
                starts.append(state)
                ends.append(state := tape.write_advance(segment, states.count))
                state = replaced(state, counted, zero) if len(counted) else state
        if slopes:
            self._describe(*slopes, stacked(starts), np.column_stack([segments.starts, segments.ends]))

        result, moment = stacked(outputs), self._at_stop(0, state)
        for accumulator in (a for a in model.accumulators if a.delay):
            offsets, row = accumulator.domain.offsets, self.layout.slots[accumulator.name].first
            own = states.columns(model.part(accumulator, Role.UNDELAYED).name)[offsets]
            moves = {stop: after.columns(own) for stop, after in by_events.items()}
            moves = {stop: amounts for stop, amounts in moves.items() if amounts.weights.any()}
            counts, zeroed = stacked(ends or [state]).columns(own), np.unique(entries_of(resets)[resets.columns == row])
            reported, allowed = trace_reports(moment, accumulator, schedule, segments, counts, moves, zeroed)
            result = replaced(result, states.columns(accumulator.name)[offsets], reported)
            self.checks.append(allowed)
        return result

    def _describe(self, tape: Any, outputs: Traced, starts: Traced, ends: np.ndarray) -> None:
        code, count = tape.code(outputs), self.states.count
        operands = code["instructions"][code["instructions"][:, 0] != tape.operation("DOT"), 1:4]
        read = np.concatenate([operands.ravel(), code["terms"][:, :2].ravel(), code["outputs"][:, 0]]) - 2
        self.fields = {
            "slopes": code,
            "states": count,
            "compartments": self.states.compartments,
            "read": int(read[read <= count].max(initial=0)),
            "segments": len(ends),
            "is_map": self.plan.settings.method.euler,
            "ends": ends,
            "segment_inputs": side_by_side(starts, *tape.held).terms(),
        }


def _observe(course: Course, data: Data, states: States, outputs: Traced, clips: bool) -> list[Traced]:
    """The log density of each datum that is scored. `data` has a row for each replicate."""
    plan, model, program = course.plan, course.model, course.plan.program
    rows = np.searchsorted(plan.times, data.times)
    stops, known = np.flatnonzero(plan.schedule.outputs >= 0)[rows], states.by_name(outputs[rows])
    known |= {a.name: functions.maximum(known[a.name], 0.0) for a in model.accumulators if clips and not a.integrand}
    columns = {
        d.name: columns_of(program, program.model.declarations[d.name]) for d in (*model.observations, *model.inputs)
    }
    for owners, values in ((model.observations, data.values), (model.inputs, data.inputs)):
        known |= {d.name: course.tape.constant(values[:, columns[d.name]]) for d in owners if values is not None}
    moment, fields = course.at(plan.schedule.times[stops], stops, known, counts=True), data.for_c(program)
    missing, scored = np.full(data.values.shape, np.nan), data.scored(program)
    # By kind, in the order of the tape's operations.
    given = np.array([missing if (part := fields.get(key)) is None else part for key in ("values", "at_most", "above")])
    terms = []
    for observation in model.observations:
        picked = columns[observation.name].start + observation.domain.offsets
        terms += _densities(moment, observation, np.where(scored, given, np.nan)[:, :, picked])
    return terms


def _densities(moment: Moment, observation: Observation, given: np.ndarray) -> list[Traced]:
    tape, entries, terms = moment.tape, observation.domain.entries, []
    first = tape.operation("LAWS") + 3 * list(DISTRIBUTIONS).index(observation.draw.distribution.name)
    *arguments, nothing = together(*(moment.value(part, entries) for part in observation.draw.arguments), 0 * given[0])
    chance, floor = (
        part and moment.value(part, entries).spread(*nothing.shape)
        for part in (observation.zero_inflation, observation.floor)
    )
    for kind, values in enumerate(given):
        at = tuple(index[None] for index in np.nonzero(~np.isnan(values)))
        density = tape.write(first + kind, arguments, ~np.isnan(values), nothing, values)[at]
        if chance:
            may_be_zero = (values == 0, values >= 0, values < 0)[kind][at]
            density += functions.log1p(-chance[at]) + functions.required(functions.less(0.0, chance[at], or_equal=True))
            density = functions.select(
                tape.constant(may_be_zero), functions.log_add_exp(density, functions.log(chance[at])), density
            )
        terms.append(functions.log_add_exp(density, functions.log(floor[at])) if floor else density)
    return terms
