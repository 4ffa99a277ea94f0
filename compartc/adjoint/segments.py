"""Cuts time into pieces, at whose ends the state is needed, and joins those into segments.

Under euler_ode both are its steps. Under ode a segment is a stretch in which nothing jumps or bends, so that the solver
may step over the ends of the pieces within it.
"""

from dataclasses import dataclass

import numpy as np

from compartc.adjoint.course import Course
from compartc.adjoint.tape import CannotTape, side_by_side
from compartc.codegen.switches import Jump, SmoothEquations
from compartc.common.arrays import Floats, Ints, group_members
from compartc.ir.expressions import Kind, references
from compartc.ir.model import Draw
from compartc.run.arguments.covariates import knots_of
from compartc.run.plan.plan import Plan
from compartc.run.plan.schedule import jumps_of, nearest

_MOST_SEGMENTS, _MOST_PROBES, _MOST_PASSES = 200_000, 4000, 8
_CELL = 4  # in dt: the longest stretch over which a delayed flow is taken for a polynomial
# The ends of the segments within such a cell.
CELL_NODES = (1 - np.cos(np.pi * np.arange(7) / 6)) / 2


@dataclass(frozen=True)
class Spans:
    starts: Floats
    ends: Floats
    stops: Ints  # the last at or before each one's middle

    @classmethod
    def between(cls, plan: Plan, ends: Floats) -> "Spans":
        return cls(ends[:-1], ends[1:], _stops_before(plan, (ends[:-1] + ends[1:]) / 2))

    def __len__(self) -> int:
        return len(self.starts)


@dataclass(frozen=True)
class Division:
    segments: Spans
    pieces: Spans
    nodes: Floats  # pieces come in cells, within which these are their ends


def _divided(ends: Floats, counts: Ints) -> Floats:
    if counts.sum() > _MOST_SEGMENTS:
        raise CannotTape("it has too many steps")
    owner, steps = group_members(counts)
    return np.append(ends[owner] + steps * (np.diff(ends) / np.maximum(counts, 1))[owner], ends[-1])


def _with_ends(ends: Floats, more: Floats, tolerance: float) -> Floats:
    more = np.unique(more[(more > ends[0]) & (more < ends[-1])])
    after = np.searchsorted(ends, more)
    more = more[np.minimum(more - ends[after - 1], ends[after] - more) > tolerance]
    return np.sort(np.append(ends, more[np.diff(more, prepend=-np.inf) > tolerance]))


def _stops_before(plan: Plan, times: Floats) -> Ints:
    return np.searchsorted(plan.schedule.times, times, "right").astype(np.int64) - 1


def divide_time(course: Course) -> Division:
    plan, model, nodes = course.plan, course.model, np.array([0.0, 1.0])
    schedule, ends = plan.schedule, plan.schedule.times
    if plan.settings.method.euler:
        steps = Spans.between(plan, _divided(ends, schedule.steps[1:]))
        return Division(steps, steps, nodes)
    equations = SmoothEquations(plan.program.layout)
    if any(switch.kind is not Jump.KINK for switch in equations.switches):
        raise CannotTape("a rate jumps when the state, or time, passes a value that may move")
    breaks = [ends[[0, -1]], ends[np.diff(schedule.events.starts + schedule.redraws.starts) > 0]]
    for covariate, knots in ((c, knots_of(c, plan.covariates)) for c in model.covariates):
        breaks.append(jumps_of(knots, *ends[[0, -1]]) if covariate.stepped or knots.spline else knots.times)
    ends = _with_ends(ends, np.concatenate(breaks), schedule.tolerance)
    for _ in range(_MOST_PASSES):  # a pulse between two probes shows once the switch inside it is an end
        breaks.append(_switching_times(course, equations, ends))
        before, ends = len(ends), _with_ends(ends, breaks[-1], schedule.tolerance)
        if len(ends) == before:
            break
    segments = Spans.between(plan, np.unique(ends[nearest(ends, np.concatenate(breaks))]))
    for accumulator in (a for a in model.accumulators if isinstance(a.delay, tuple)):
        earlier = schedule.times[:, None] - np.arange(len(accumulator.delay_arguments))
        ends = _with_ends(ends, earlier.ravel(), schedule.tolerance)
    if any(isinstance(accumulator.delay, Draw) for accumulator in model.accumulators):
        ends = _divided(ends, np.ceil(np.diff(ends) / (_CELL * plan.settings.dt) - 1e-6).clip(1).astype(np.int64))
        nodes = CELL_NODES
        ends = np.append(ends[:-1, None] + np.diff(ends)[:, None] * nodes[:-1], ends[-1])
    formulas = [*(step.value for step in equations.steps), *equations.rates.values(), *equations.slopes.values()]
    reads_counts = any(reference.kind is Kind.ACCUMULATOR for reference in references(*formulas))  # which samples zero
    return Division(Spans.between(plan, ends) if reads_counts else segments, Spans.between(plan, ends), nodes)


def _switching_times(course: Course, equations: SmoothEquations, ends: Floats) -> Floats:
    """Where what depends on time alone jumps or bends, by bisection between probes a quarter of dt apart."""
    plan, switches = course.plan, equations.time_switches
    if not switches or len(ends) < 2:
        return np.zeros(0)

    def levels(times: Floats) -> Floats:
        """Those that unknowns move are left to the control of the error, and the segments refuse their jumps."""
        moment = course.at(times, _stops_before(plan, times))
        found = side_by_side(*(moment.value(switch.value, switch.domain.entries) for switch in switches))
        return np.broadcast_to(np.where(found.slots == 0, found.weights, 0), (len(times), found.shape[1]))

    spacing, margin = max(plan.settings.dt / 4, (ends[-1] - ends[0]) / _MOST_PROBES), plan.schedule.tolerance / 2
    probes = _divided(ends, np.ceil(np.diff(ends) / spacing).astype(np.int64))
    is_end = np.isin(probes, ends) * margin
    # The two sides of an end are probes too, since the solver must not step over a jump that falls on it.
    probes = np.unique(np.append(probes - is_end, probes + is_end))[1:-1]
    low, high = probes[:-1], probes[1:]
    with course.tape.trial():
        before = levels(low)
        rows, columns = np.nonzero(before != levels(high))
        low, high, before = low[rows], high[rows], before[rows, columns]
    for _ in range(44 if len(rows) else 0):
        middle, which = np.unique((low + high) / 2, return_inverse=True)
        with course.tape.trial():
            is_same = levels(middle)[which, columns] == before
        low, high = np.where(is_same, middle[which], low), np.where(is_same, high, middle[which])
    return high
