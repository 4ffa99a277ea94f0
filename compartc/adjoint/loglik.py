"""The log likelihood on a tape: from the initial values, through the segments and events, to the observations."""

from typing import Any

import numpy as np

from compartc.adjoint import functions
from compartc.adjoint.course import Course
from compartc.adjoint.events import apply_events
from compartc.adjoint.moment import Moment
from compartc.adjoint.observations import trace_observations
from compartc.adjoint.reports import trace_reports
from compartc.adjoint.segments import divide_time
from compartc.adjoint.slopes import entries_of
from compartc.adjoint.solver import Solver
from compartc.adjoint.states import States
from compartc.adjoint.tape import CannotTape, Traced, replaced, side_by_side, stacked, total
from compartc.codegen.wiring import build_wiring
from compartc.common.arrays import join
from compartc.ir.model import Compartment, Draw, Role, Variable
from compartc.run.arguments.data import Data


def trace_loglik(course: Course, data: Data) -> tuple[Traced, list[dict[str, Any]]]:
    """With the fields of each cc_system."""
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
    terms = trace_observations(
        course, data.measurements, run.states, run.outputs(), bool(run.wiring["signed_accumulators"])
    )
    return total(side_by_side(*(part.reshape(1, -1) for part in (*terms, *run.checks)))), run.systems


class _Run:
    def __init__(self, course: Course) -> None:
        self.course, self.plan, self.layout = course, course.plan, course.plan.program.layout
        self.states, self.wiring = States(self.layout), build_wiring(self.layout)
        self.checks: list[Traced] = []  # 0, or NaN where the engine would fault
        self.systems: list[dict[str, Any]] = []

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
        division, state, tape = divide_time(course), self._initial(), course.tape
        solver = Solver(course, division, states, self.wiring) if len(division.segments) and states.count else None
        counted = join([states.columns(a.name) for a in model.accumulators if a.role is Role.UNDELAYED])
        firsts, zero = np.searchsorted(division.pieces.stops, np.arange(schedule.stops + 1)), tape.zeros(1)
        events, resets = schedule.events, schedule.resets
        assert resets.values is not None
        outputs, ends, by_events = [], list[Traced](), {}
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
            while solver and len(ends) < firsts[stop + 1]:
                ends.append(state := solver.next_piece(state))
                state = replaced(state, counted, zero) if len(counted) else state
        self.systems = solver.fields() if solver else []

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
