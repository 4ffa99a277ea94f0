"""Warns where filters could not explain the data, or collapsed."""

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.common.axes import entry_names
from compartc.common.errors import listing, warn
from compartc.infer.likelihood.task import Task
from compartc.tables.reading import IMPOSSIBLE

_LEAST_ESS, _MANY_TIMES = 2, 20


def warn_of_filters(task: Task, terms: Floats, ess: Floats, particles: int, where: str = "") -> None:
    """Both arrays are (replicates, times, units)."""
    by_unit = task.plan.units and task.stochastic
    (_warn_of_impossible_units if by_unit else _warn_of_impossible_data)(task, terms)
    warn_of_collapse(task, ess, particles, where)


def observed_by_unit(task: Task) -> np.ndarray:
    """(times, units): whether anything is scored."""
    program, seen = task.plan.program, np.zeros((task.plan.unit_count, len(task.data.times)), bool)
    scored = task.data.scored(program)
    if not task.plan.units:
        return np.asarray(scored.any(axis=1, keepdims=True))
    np.logical_or.at(seen, task.plan.units.of_observations(program.layout), scored.T)
    return seen.T


def _beyond_any_parameters(task: Task) -> str | None:
    return task.data.reading.warnings.get(IMPOSSIBLE) if task.data.reading else None


def _warn_of_impossible_units(task: Task, terms: Floats) -> None:
    units, show = task.plan.units, task.plan.program.model.time.clock.show
    assert units
    failed = np.isneginf(terms.min(axis=0))
    if len(impossible := np.flatnonzero(failed.any(axis=0))):
        places = listing(
            f"{units.names[n]} (first at {show(task.data.times[failed[:, n].argmax()])})" for n in impossible
        )
        warn(
            f"no particle can explain the data in {places}, so the log likelihood is minus infinity"
            f"{' in some replicates' * (len(terms) > 1)}. "
            + (_beyond_any_parameters(task) or "Try more particles, other parameters, or a floor on the observation.")
        )


def _warn_of_impossible_data(task: Task, terms: Floats) -> None:
    failed = np.isneginf(terms.min(axis=2))
    if not failed.any():
        return
    model, times = task.plan.program.model, np.flatnonzero(failed.any(axis=0))
    names = [name for o in model.observations for name in entry_names(o.name, o.domain.axes)]
    data = task.data.measurements
    data = data.rows(data.times == task.data.times[times[0]])
    values = [
        f"{names[i]} {data.censoring.text(row, i)}"
        if data.censoring and data.censoring.signs[row, i]
        else f"{names[i]} = {data.values[row, i]:.10g}"
        for row, i in np.argwhere(data.scored(task.plan.program)).tolist()
    ]
    more = f", nor at {len(times) - 1} later times" if len(times) > 1 else ""
    which = f" in {failed.any(axis=1).sum()} of {len(failed)} replicates" if len(failed) > 1 else ""
    subject, advice = (
        ("no particle can", "more particles, other") if task.stochastic else ("the trajectory cannot", "other")
    )
    warn(
        f"{subject} explain the data at time {model.time.clock.show(task.data.times[times[0]])} "
        f"({listing(values)}){more}, "
        f"so the log likelihood is minus infinity{which}. "
        + (_beyond_any_parameters(task) or f"Try {advice} parameters, or a floor on the observation.")
    )


def collapsed_units(task: Task, ess: Floats, particles: int) -> dict[int, Ints]:
    """By unit, the times at which one particle took nearly all the weight in a typical replicate, if they are so many
    that the likelihood cannot be trusted. A few such times are usual at a first guess, and in long data."""
    counts = observed_by_unit(task).sum(axis=0) if task.stochastic else []
    return {n: times for n, count in enumerate(counts) if len(times := _lone_times(ess[:, :, n], count, particles))}


def _lone_times(ess: Floats, observed: int, particles: int) -> Ints:
    lone = (ess > 0) & (ess < _LEAST_ESS) & (particles > 1)
    typical = np.argsort(lone.sum(axis=1), kind="stable")[(len(ess) - 1) // 2]
    times = np.flatnonzero(lone[typical])
    many = len(times) >= min(observed / 4, _MANY_TIMES)
    # One or two times in short data may be chance, unless the second particle is nowhere near the first.
    return times if many and (len(times) > 2 or (ess[typical, times] < 1.01).any()) else times[:0]


def warn_of_collapse(task: Task, ess: Floats, particles: int, where: str = "") -> None:
    if not (collapsed := collapsed_units(task, ess, particles)):
        return
    advice = "Try more particles"
    if units := task.plan.units:
        where += f" in {len(collapsed)} of {len(units):,} units, {listing(units.names[n] for n in collapsed)}"
        what = f"at many times one of its {particles:,} particles carried the weight"
        advice += ", smaller groups"
    else:
        first = task.plan.program.model.time.clock.show(task.data.times[collapsed[0][0]])
        what = (
            f"fewer than {_LEAST_ESS} of its {particles:,} particles carried the weight at {len(collapsed[0])} of "
            f"{len(task.data.times)} times, first at {first}"
        )
        if (at_once := int(task.data.scored(task.plan.program).sum(axis=1).max())) > 4:
            advice = (
                f"Each time has up to {at_once} values for one particle to match, and the particles needed grow "
                "exponentially with that number; filter by unit with by=, or try more particles"
            )
    warn(
        f"the filter collapsed{where}: {what}, so the log likelihood may be far too low and its standard error too "
        f"small. {advice}, other parameters, or more noise in the observations."
    )
