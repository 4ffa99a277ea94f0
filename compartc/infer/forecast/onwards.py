"""Runs onwards from the end of the data."""

from dataclasses import dataclass, replace

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.errors import DataError
from compartc.infer.likelihood.task import Task
from compartc.run.advice.periods import warn_of_periods
from compartc.run.arguments.covariates import read_covariates
from compartc.run.arguments.options import Names, Options, Times
from compartc.run.arguments.parameters import ParameterSets, read_parameters
from compartc.run.memory import check_memory
from compartc.run.plan.schedule import grid_times, read_times, warn_of_moved_events
from compartc.run.plan.timing import one_of
from compartc.run.results.simulation import Simulation
from compartc.run.results.simulator import Simulator
from compartc.scenarios.changes import Changes
from compartc.scenarios.comparison import Comparison
from compartc.scenarios.paired_runs import run_paired


@dataclass(frozen=True)
class Beginning:
    """Particles at the last time of the data, with one set of parameters for all or one for each."""

    task: Task
    sets: ParameterSets
    particles: Floats  # (rows, particles)
    by_set: bool = False  # whether each set had a schedule or a history of its own

    def simulator(self, times: Times, record: Names | None, options: Options) -> tuple[Simulator, Floats]:
        """A simulator with the options' parameters and covariates on top, and the particles that it starts from."""
        past, last = replace(self.task.plan, sets=self.sets, carries_on=True), float(self.task.data.times[-1])
        model, nsim = past.program.model, self.particles.shape[1] // self.sets.count
        sets = read_parameters(model, options.params, base=self.sets)
        if sets.count != self.sets.count > 1:
            raise DataError(f"params has {sets.count} sets, but each run has a draw of its own; give one set")
        ends = (
            [past.of_set(n).end(at_output=True) for n in range(sets.count)]
            if self.by_set and self.sets.count > 1
            else []
        )
        plan = replace(
            self.task.plan,
            times=read_times(model, times, last),
            origin=ends[0] if ends else past.end(at_output=True),
            origins=tuple(ends),
            units=None,
            sets=sets,
            covariates=past.covariates | read_covariates(model, options.covariates),
        )
        simulator = Simulator(plan, nsim, record, options)
        simulator.take_inputs(options.inputs, self.task.data)
        warn_of_moved_events(model, one_of(self.sets, 0), one_of(sets, 0) if self.sets.count > 1 else sets, last)
        if simulator.observes:
            warn_of_periods(model, plan.times, last, chosen=True)
        check_memory(simulator.run.particles * len(self.particles), "the particles", "use fewer")
        return simulator, np.ascontiguousarray(np.tile(self.particles, sets.count // self.sets.count))


def run_forecast(beginning: Beginning, times: Times, record: Names | None, options: Options) -> Simulation:
    simulator, start = beginning.simulator(times, record, options)
    return simulator.whole(start, beginning.task.data)


def compare_onwards(
    beginning: Beginning, scenarios: dict[str, Changes], times: Times, record: Names | None, options: Options
) -> Comparison:
    return run_paired(beginning.simulator, scenarios, times, record, options, beginning.task.data)


def times_onwards(task: Task, times: Times | None) -> Times:
    """By default, the model's own output times that lie after the data."""
    model, last = task.plan.program.model, task.data.times[-1]
    if times is not None:
        return times
    grid = np.zeros(0) if model.time.end is None else grid_times(model)
    if not len(later := grid[grid > last + 1e-6 * model.time.dt]):
        raise DataError(f"give times (--times) after the data, which end at {model.time.clock.show(last)}")
    return later
