"""The log densities of the data on a tape."""

import numpy as np

from compartc.adjoint import functions
from compartc.adjoint.course import Course
from compartc.adjoint.moment import Moment
from compartc.adjoint.states import States
from compartc.adjoint.tape import Traced, together
from compartc.ir.distributions import DISTRIBUTIONS
from compartc.ir.model import Observation
from compartc.run.arguments.data import Data, columns_of


def trace_observations(course: Course, data: Data, states: States, outputs: Traced, clips: bool) -> list[Traced]:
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
