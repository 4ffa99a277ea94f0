"""Runs onwards from the end of the data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.common.errors import DataError, collecting_warnings
from compartc.common.threads import working
from compartc.infer.likelihood.task import Task
from compartc.run.advice.changed_past import warn_of_changed_past
from compartc.run.arguments.covariates import read_covariates
from compartc.run.arguments.numbers import read_seed
from compartc.run.arguments.options import Covariates, Inputs, Names, Options, Params, Times
from compartc.run.arguments.parameters import ParameterSets, read_parameters
from compartc.run.plan.schedule import grid_times, read_times
from compartc.run.results.simulation import Simulation
from compartc.run.results.simulator import Simulator
from compartc.scenarios.changes import Changes, Scenarios, read_scenarios
from compartc.scenarios.comparison import Comparison, FilterError
from compartc.scenarios.paired_runs import reusable, run_paired

FORECAST_RUNS = 1000


@dataclass(frozen=True)
class Beginning:
    """Particles at the last time of the data, with one set of parameters for all or one for each."""

    task: Task
    sets: ParameterSets
    particles: Floats  # (rows, runs): each run has its own
    by_set: bool = False  # whether each set had a schedule or a history of its own
    batches: Ints | None = None  # by set, where the sets are draws that depend on each other

    def simulator(self, times: Times, record: Names | None, options: Options) -> tuple[Simulator, Floats]:
        """A simulator with the options' parameters and covariates on top, and the particles that it starts from."""
        past, last = replace(self.task.plan, sets=self.sets, carries_on=True), float(self.task.data.times[-1])
        model = past.program.model
        sets = read_parameters(model, options.params, base=self.sets)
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
        simulator = Simulator(plan, self.particles.shape[1] // sets.count, record, options)
        simulator.take_inputs(options.inputs, self.task.data)
        layout, recorded = past.program.layout, [item.name for item in simulator.run.record]
        tests = self.particles[layout.states - layout.trigger_count : layout.states]
        fired = {e.name for e in layout.triggers if tests[layout.first_trigger[e] :][: e.domain.count].any()}
        warn_of_changed_past(model, self.sets, sets, last, recorded, fired)
        return simulator, self.particles.copy()


class Onwards(ABC):
    """What a filter's result and a posterior share."""

    _task: Task

    @abstractmethod
    def _beginning(self, nsim: int | None, sets: int, seed: int, threads: int | None) -> Beginning:
        """For so many sets of parameters."""

    def _filter_error(
        self, runs: Beginning, compare: Callable[[Beginning], Comparison], sets: int, seed: int
    ) -> FilterError | None:
        return None

    def _sets_in(self, params: Params | None) -> int:
        with collecting_warnings():  # they come again
            return read_parameters(self._task.plan.program.model, params, base=self._task.plan.sets).count

    def forecast(
        self,
        times: Times,
        *,
        params: Params | None = None,
        nsim: int | None = None,
        seed: int | None = None,
        threads: int | None = None,
        record: Names | None = None,
        progress: bool | None = None,
        covariates: Covariates | None = None,
        inputs: Inputs | None = None,
    ) -> Simulation:
        """Simulates onwards from the last time of the data.

        After `pfilter`, each run starts from a filtered particle, so the forecast carries the uncertainty of the state
        but not that of the parameters. After `sample`, each run has its own draw of both, and costs one filter.

        Args:
            times: The output times, as numbers or dates, from the end of the data on.
            params: Values that change from the last time of the data on. After `pfilter`, a DataFrame gives
                `nsim` runs for each row. After `sample`, it gives one run for each row, with a draw of its own.
            nsim: The number of runs, 1000 by default.
            seed: The seed of the random numbers, to make the result repeatable. By default a fresh one is made.
            threads: How many threads to use. By default all the cores that are available.
            record: Names to keep, or sections such as "flows". By default the states, observations and inputs.
            progress: Whether to show a progress bar. By default one appears on a terminal after a while.
            covariates: Replacements for the model's covariates, which hold from the last time of the data on.
            inputs: Values of the data's inputs, by name or as one table. By default they come from the data.

        Returns:
            The runs of the forecast.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> filtered = model.pfilter(particles=1000, seed=1)
            >>> ahead = filtered.forecast([21, 22, 23, 24], nsim=100, seed=1)
            >>> ahead["cases"].shape  # runs, times, towns
            (100, 4, 3)
        """
        seed = read_seed(seed)
        options = Options.among(locals())
        with working("filtering the data again", progress):
            beginning = self._beginning(nsim, self._sets_in(params), seed, threads)
        simulator, start = beginning.simulator(times, record, options)
        return simulator.whole(start, self._task.data)

    def compare(
        self,
        scenarios: Scenarios | None = None,
        times: Times | None = None,
        *,
        params: Params | None = None,
        nsim: int | None = None,
        seed: int | None = None,
        threads: int | None = None,
        record: Names | None = None,
        progress: bool | None = None,
        covariates: Covariates | None = None,
        inputs: Inputs | None = None,
    ) -> Comparison:
        """Forecasts the baseline and each scenario, from the same states and on the same random numbers.

        A scenario's changes hold from the last time of the data on. The other arguments are those of `forecast`, and
        make the baseline. Run i of each scenario has the same draw of the parameters.

        Args:
            scenarios: Each scenario's parameters and covariates, as in `{"closure": {"mixing": 0.4}}`, or the names of
                scenarios in the model file. By default all of the file's.
            times: The output times, as numbers or dates. By default those of the model's grid that follow the data.
            params: Values that change from the last time of the data on. After `pfilter`, a DataFrame gives
                `nsim` runs for each row. After `sample`, it gives one run for each row, with a draw of its own.
            nsim: The number of runs of each scenario, 1000 by default.
            seed: The seed of the random numbers, to make the result repeatable. By default a fresh one is made.
            threads: How many threads to use. By default all the cores that are available.
            record: Names to keep, or sections such as "flows". By default the states, observations and inputs.
            progress: Whether to show a progress bar. By default one appears on a terminal after a while.
            covariates: Replacements for the model's covariates, which hold from the last time of the data on.
            inputs: Values of the data's inputs, by name or as one table. By default they come from the data.

        Returns:
            The runs of the baseline and of each scenario, with methods that summarise their differences.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> filtered = model.pfilter(particles=1000, seed=1)
            >>> comparison = filtered.compare({"isolation": {"gamma": 1.3}}, [21, 22], nsim=100, seed=1)
            >>> list(comparison)
            ['baseline', 'isolation']
        """
        seed = read_seed(seed)
        options = Options.among(locals())
        changes, times = read_scenarios(self._task.plan.program.model, scenarios), _times_onwards(self._task, times)
        compare = partial(_compare, changes, reusable(times), reusable(record), options)
        with working("filtering the data again", progress):
            beginning = self._beginning(nsim, sets := self._sets_in(params), seed, threads)
        comparison = compare(beginning)
        comparison._batches, comparison._filter_error = (
            beginning.batches,
            self._filter_error(beginning, compare, sets, seed),
        )
        return comparison


def _compare(
    changes: dict[str, Changes], times: Times, record: Names | None, options: Options, beginning: Beginning
) -> Comparison:
    return run_paired(beginning.simulator, changes, times, record, options, beginning.task.data)


def _times_onwards(task: Task, times: Times | None) -> Times:
    """By default, the model's own output times that lie after the data."""
    model, last = task.plan.program.model, task.data.times[-1]
    if times is not None:
        return times
    grid = np.zeros(0) if model.time.end is None else grid_times(model)
    if not len(later := grid[grid > last + 1e-6 * model.time.dt]):
        raise DataError(f"give times (--times) after the data, which end at {model.time.clock.show(last)}")
    return later
