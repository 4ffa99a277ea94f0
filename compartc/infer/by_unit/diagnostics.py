"""Says in which units a filter failed."""

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.errors import listing, warn
from compartc.infer.likelihood.filters import lone_times
from compartc.infer.likelihood.task import Task


def observed_by_unit(task: Task) -> np.ndarray:
    """(times, units): whether anything is scored."""
    assert task.plan.units
    program, seen = task.plan.program, np.zeros((len(task.plan.units), len(task.data.times)), bool)
    np.logical_or.at(seen, task.plan.units.of_observations(program.layout), task.data.scored(program).T)
    return seen.T


def warn_of_units(task: Task, terms: Floats, ess: Floats, particles: int) -> None:
    """Both are (replicates, times, units)."""
    units, show = task.plan.units, task.plan.program.model.time.clock.show
    assert units
    failed = np.isneginf(terms.min(axis=0))
    if len(impossible := np.flatnonzero(failed.any(axis=0))):
        places = listing(
            f"{units.names[n]} (first at {show(task.data.times[failed[:, n].argmax()])})" for n in impossible
        )
        warn(
            f"no particle can explain the data in {places}, so the log likelihood is minus infinity"
            f"{' in some replicates' * (len(terms) > 1)}. Try more particles, other parameters, or a floor on the "
            "observation."
        )
    observed = observed_by_unit(task).sum(axis=0)
    if collapsed := [
        name for n, name in enumerate(units.names) if len(lone_times(ess[:, :, n], observed[n], particles))
    ]:
        warn(
            f"the filter collapsed in {len(collapsed)} of {len(units):,} units, {listing(collapsed)}: at many times "
            "one "
            f"of its {particles:,} particles carried the weight, so the log likelihood may be far too low and its "
            "standard error too small. Try more particles, smaller groups, other parameters, or more noise in the "
            "observations."
        )
