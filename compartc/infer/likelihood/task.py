"""A model with its data, and the workers that compute its likelihood."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from compartc.common.cache import digest
from compartc.common.errors import BuildError, DataError, warn
from compartc.infer.jobs.checkpoints import Checkpoint, lacks_setting
from compartc.infer.jobs.pool import WorkerPool, open_executor
from compartc.infer.likelihood.parts import Separated
from compartc.infer.likelihood.units import choose_units
from compartc.run.advice.periods import warn_of_data_periods
from compartc.run.advice.stays import warn_of_long_step
from compartc.run.arguments.data import Data, read_data
from compartc.run.arguments.numbers import read_seed, read_threads
from compartc.run.arguments.options import Options, Table
from compartc.run.arguments.parameters import ParameterSets, one_set
from compartc.run.plan.plan import Plan
from compartc.run.program import Program, derived


@dataclass(frozen=True)
class Task:
    plan: Plan  # whose times are the data's
    data: Data

    @property
    def stochastic(self) -> bool:
        return self.plan.settings.method.stochastic

    @cached_property
    def separated(self) -> Separated:
        return Separated(self.plan, self.data)

    @property
    def is_separate(self) -> bool:
        """Whether each unit is filtered as a model of its own."""
        return bool(self.plan.units and self.plan.units.separable and self.stochastic)

    def __getstate__(self) -> dict[str, Any]:
        return {"plan": self.plan, "data": self.data}

    def at(self, sets: ParameterSets) -> "Task":
        return Task(replace(self.plan, sets=sets), self.data)

    def first(self, count: int) -> "Task":
        """With the data at the first `count` times only."""
        return Task(replace(self.plan, times=self.plan.times[:count]), self.data.first(count))

    def identity(self) -> dict[str, Any]:
        plan, settings = self.plan, self.plan.settings
        knots = [(name, (k.times, k.values)) for name, k in sorted(plan.covariates.items())]
        data = self.data
        further = [] if data.inputs is None else [data.inputs]
        further += [data.censoring.signs, data.censoring.bounds] if data.censoring else []
        return {
            "model": plan.program.fingerprint,
            "data": fingerprint(data.times, data.values, *further),
            "parameters": fingerprint(*plan.sets.values.values()),
            "covariates": {name: fingerprint(*arrays) for name, arrays in knots},
            "method": settings.method.name,
            "dt": settings.dt,
            "by": [plan.units.axis, fingerprint(plan.units.of_label)] if plan.units else False,
            "tolerances": [settings.rtol, settings.atol, settings.max_events],
        }


def read_task(program: Program, given: "Table | None", options: Options, purpose: str) -> Task:
    data = read_data(program, given)
    if not data.scored(program).any():
        lacking = ", or reads one that is missing or censored" * bool(data.present.any())
        warn(f"every value in the data is missing{lacking}, so the log likelihood is 0 whatever the parameters")
    plan = Plan.of(program, data.times, options)
    one_set(plan.sets, purpose)
    warn_of_data_periods(program, data)
    warn_of_long_step(plan)
    return Task(plan, data)


def with_units(task: Task, options: Options, estimated: Iterable[str] = ()) -> Task:
    """A job that release 0.1.0 began goes on filtering jointly."""
    if options.checkpoint is not None and lacks_setting(options.checkpoint, "by"):
        if options.by:
            raise DataError(
                f"the checkpoint {options.checkpoint} is of a joint filter; leave by out, or choose another folder"
            )
        return task
    units = choose_units(task.plan, options.by, estimated)
    if units and not task.stochastic:
        units = replace(units, coupled_by="")  # one trajectory is exact, however it is coupled
    elif units and units.separable:
        try:
            _ = derived(task.plan.program, units.axis, True, units.zeros).library
        except BuildError:  # a built package needs no compiler, and can run the units side by side instead
            units = replace(units, separable=False)
    return Task(replace(task.plan, units=units), task.data) if units else task


def fingerprint(*arrays: Any) -> str:
    # NaN has many bit patterns, and missing data must compare equal however they were read.
    return digest(np.nan_to_num(np.asarray(array, "<f8"), nan=-1.25e-300).tobytes() for array in arrays)


@contextmanager
def open_pool(task: Task, options: Options, settings: dict[str, Any]) -> Iterator[tuple[WorkerPool, int]]:
    """The workers and the seed of a job. `settings` is what decides its result, besides the task."""
    read_threads(options.threads)
    _ = task.plan.schedule  # its faults come here, and not once from each worker
    seed, checkpoint = read_seed(options.seed), None
    with open_executor(options.executor) as executor:
        if options.checkpoint is not None:
            identity = task.identity() | settings
            checkpoint = Checkpoint(options.checkpoint, identity, seed, seed_given=options.seed is not None)
        pool = WorkerPool(executor, options.threads, checkpoint, options.progress)
        try:
            yield pool, checkpoint.seed if checkpoint else seed
        except MemoryError:
            raise DataError("the job does not fit in memory; use fewer particles, runs or threads") from None
