"""The log likelihood on a tape: from the initial values, through the segments and events, to the observations."""

from collections.abc import Generator
from typing import Any

import numpy as np

from compartc.adjoint import functions
from compartc.adjoint.course import Course
from compartc.adjoint.events import apply_events
from compartc.adjoint.moment import Moment
from compartc.adjoint.reports import trace_reports
from compartc.adjoint.segments import Division, divide_time
from compartc.adjoint.slopes import entries_of, trace_slopes
from compartc.adjoint.states import States
from compartc.adjoint.tape import CannotTape, Tape, Traced, replaced, side_by_side, stacked, together, total
from compartc.codegen.wiring import build_wiring
from compartc.common.arrays import Ints, join
from compartc.ir.distributions import DISTRIBUTIONS
from compartc.ir.model import Accumulator, Compartment, Draw, Observation, Role, Variable, expressions_of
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
        self._starts: list[Traced] = []  # of the segments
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

    def _watched(self) -> Ints:
        """The states that are needed within segments: the accumulators, and what observations read."""
        model = self.course.model
        read = model.names_used(*(part for o in model.observations for part in expressions_of(o)), only_now=True)
        owners = [owner for owner in self.states.owners if owner.name in read or isinstance(owner, Accumulator)]
        return join([self.states.columns(owner.name) for owner in owners])

    def _pieces(self, division: Division, watched: Ints) -> Generator[Traced, Traced, None]:
        """Takes the state at the start of each piece, and gives that at its end. Within a segment only the watched
        states are right."""
        states, tape, pieces, starts = self.states, self.course.tape, division.pieces, self._starts
        firsts = np.append(np.searchsorted(pieces.starts, division.segments.starts), len(pieces))
        counted, state = np.arange(states.counted, states.count), (yield tape.zeros(0))
        self.fields["first_samples"] = firsts - np.arange(len(firsts))
        self.fields["sample_times"] = np.delete(pieces.ends, firsts[1:] - 1)
        for segment, samples in enumerate((np.diff(firsts) - 1).tolist()):
            starts.append(state)
            found = tape.write_advance(segment, states.count + samples * len(watched))
            for n in range(samples + 1):
                if n < samples:
                    after = replaced(
                        state, watched, found.columns(states.count + n * len(watched) + np.arange(len(watched)))
                    )
                else:
                    after = found.columns(slice(states.count))
                if n and state.weights[0, counted].any():  # a sample has only what was counted since the one before
                    after = replaced(after, counted, after.columns(counted) + state.columns(counted))
                state = yield after

    def outputs(self) -> Traced:
        """The state at each."""
        course, states, schedule, model = self.course, self.states, self.plan.schedule, self.course.model
        division, state, tape, watched = divide_time(course), self._initial(), course.tape, self._watched()
        moves = len(division.segments) and states.count
        slopes = trace_slopes(course, division.segments, states, self.wiring) if moves else None
        counted = join([states.columns(a.name) for a in model.accumulators if a.role is Role.UNDELAYED])
        firsts, zero = np.searchsorted(division.pieces.stops, np.arange(schedule.stops + 1)), tape.zeros(1)
        events, resets, pieces = schedule.events, schedule.resets, self._pieces(division, watched)
        assert resets.values is not None
        outputs, ends, by_events = [], [], {}
        next(pieces)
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
            for _ in range(firsts[stop], firsts[stop + 1]) if slopes else ():
                ends.append(state := pieces.send(state))
                state = replaced(state, counted, zero) if len(counted) else state
        if slopes:
            self._describe(*slopes, division, watched)

        result, moment = stacked(outputs), self._at_stop(0, state)
        for accumulator in (a for a in model.accumulators if a.delay):
            offsets, row = accumulator.domain.offsets, self.layout.slots[accumulator.name].first
            own = states.columns(model.part(accumulator, Role.UNDELAYED).name)[offsets]
            moved = {stop: after.columns(own) for stop, after in by_events.items()}
            moved = {stop: amounts for stop, amounts in moved.items() if amounts.weights.any()}
            counts, zeroed = stacked(ends or [state]).columns(own), np.unique(entries_of(resets)[resets.columns == row])
            reported, allowed = trace_reports(moment, accumulator, schedule, division, counts, moved, zeroed)
            result = replaced(result, states.columns(accumulator.name)[offsets], reported)
            self.checks.append(allowed)
        return result

    def _describe(self, tape: Tape, outputs: Traced, division: Division, watched: Ints) -> None:
        code, count = tape.code(outputs), self.states.count
        operands = code["instructions"][code["instructions"][:, 0] != tape.operation("DOT"), 1:4]
        read = np.concatenate([operands.ravel(), code["terms"][:, :2].ravel(), code["outputs"][:, 0]]) - 2
        first_flow = self.states.counted + sum(a.domain.size for a in self.layout.integrands)
        is_count = (watched < self.states.compartments) | (
            (watched >= first_flow) & (not self.wiring["signed_accumulators"])
        )
        self.fields |= {
            "watched": watched,
            "watched_count": len(watched),
            "counted": self.states.counted,
            "floors": np.where(is_count, 0, -np.inf),
            "slopes": code,
            "states": count,
            "compartments": self.states.compartments,
            "read": int(read[read <= count].max(initial=0)),
            "segments": len(division.segments),
            "is_map": self.plan.settings.method.euler,
            "ends": np.column_stack([division.segments.starts, division.segments.ends]),
            "segment_inputs": side_by_side(stacked(self._starts), *tape.held).terms(),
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
        is_split = (values > 0) & (kind == 0 and observation.draw.distribution.name == "negative_binomial")
        density = tape.write(first + kind, arguments, ~np.isnan(values) & ~is_split, nothing, values)[at]
        if is_split.any():
            mean, size = (part[at] for part in arguments)
            parts = _negative_binomial(first, mean, size, np.where(is_split, values, 0)[at])
            if not (chance or floor):
                terms += [density, *parts]
                continue
            density += parts[0] + parts[1]
        if chance:
            may_be_zero = (values == 0, values >= 0, values < 0)[kind][at]
            density += functions.log1p(-chance[at]) + functions.required(functions.less(0.0, chance[at], or_equal=True))
            density = functions.select(
                tape.constant(may_be_zero), functions.log_add_exp(density, functions.log(chance[at])), density
            )
        terms.append(functions.log_add_exp(density, functions.log(floor[at])) if floor else density)
    return terms


def _negative_binomial(operation: int, mean: Traced, size: Traced, counts: np.ndarray) -> tuple[Traced, Traced]:
    """Two terms for each count above 0. Most of the work is in the highest density, which equal counts share."""
    tape, order = mean.tape, np.lexsort([counts[0], size.weights[0], size.slots[0]])
    own, nothing = counts[:, order], tape.zeros(len(order))
    highest = tape.write(operation, (tape.constant(own), size.columns(order)), own > 0, nothing, own)
    return highest.columns(np.argsort(order)), -tape.write("DEVIANCE", (mean, size), counts > 0, nothing, counts)
