"""One pass of the filter, which pauses at each origin for a forecast. Only quantiles and scores are kept."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.memory import check_memory
from compartc.common.threads import NO_PROGRESS
from compartc.infer.backtest.design import Design, Window
from compartc.infer.jobs.pieces import Result, Worker
from compartc.infer.likelihood.task import Task
from compartc.run.arguments.data import Data
from compartc.run.arguments.numbers import stream
from compartc.run.driver.filter import Filter, FilterPass, score_trajectory
from compartc.run.driver.recording import recordable
from compartc.run.driver.trajectories import Run
from compartc.run.plan.plan import Plan
from compartc.scores.rules import LEVELS, crps


def _forecast_part(worker: Worker, task: Task, design: Design, seed: int) -> Result:
    parts: list[Result] = []
    worker.fraction = lambda: len(parts) / len(design.windows)
    for window, plan, done in _filtered(task, design, seed, worker.threads):
        assert done.population is not None
        own = stream(seed, "forecast", window.known)
        start = _draw(plan, done.population, design.nsim, own)
        parts.append(_forecast(plan, task.data, window, start, own, worker.threads))
    return {
        "quantiles": np.concatenate([part["quantiles"] for part in parts], axis=1),
        "crps": np.concatenate([part["crps"] for part in parts]),
        "unit_loglik": done.unit_loglik[: window.known],
        "unit_ess": done.unit_ess[: window.known],
        "cutbacks": np.array(done.cutbacks + sum(part["cutbacks"] for part in parts)),
    }


def forecast_parts(worker: Worker, task: Task, numbers: range, design: Design, seed: int) -> Result:
    """`quantiles` is (levels, targets, columns of the data), part after part, and `crps` lacks the levels."""
    results: list[Result] = []
    own = Worker(worker.threads)
    worker.fraction = lambda: (len(results) + own.fraction()) / len(numbers)
    for part in map(task.part, numbers):
        with part.naming_faults():
            results.append(_forecast_part(own, Task(part.plan, part.data), design, part.seeds(seed)))
    return side_by_side(results)


def side_by_side(parts: list[Result]) -> Result:
    return {name: np.concatenate([np.atleast_1d(part[name]) for part in parts], axis=-1) for name in parts[0]}


def _filtered(task: Task, design: Design, seed: int, threads: int) -> Iterator[tuple[Window, Plan, FilterPass]]:
    """At each origin, the filter so far and the plan whose rows its particles have."""
    task = Task(replace(task.plan, carries_on=True), task.data)
    if not task.stochastic:
        for window in design.windows:
            known = task.first(window.known)
            yield window, replace(known.plan, units=None), score_trajectory(known.plan, known.data)
        return
    counts, known = sorted({window.known for window in design.windows}), task.first(int(design.rows.max()) + 1)
    running = Filter(known.plan, known.data, design.particles, threads)
    for count, done in zip(counts, running.paused(stream(seed, "filter"), counts), strict=True):
        yield from ((window, running.plan, done) for window in design.windows if window.known == count)


def _draw(plan: Plan, population: Floats, count: int, seed: int) -> Floats:
    """Each unit draws on its own, and takes no particle twice until it has taken them all."""
    check_memory(len(population) * count, "the runs of a forecast", "use fewer")
    generator, particles = np.random.default_rng(seed), population.shape[1]
    drawn, rows = np.empty((len(population), count)), plan.unit_rows()
    for own in np.split(rows.columns, rows.starts[1:-1]):
        drawn[own] = population[np.ix_(own, np.resize(generator.permutation(particles), count))]
    return drawn


def _forecast(past: Plan, data: Data, window: Window, start: Floats, seed: int, threads: int) -> Result:
    program, nsim, rows = past.program, start.shape[1], slice(window.known, window.rows[-1] + 1)
    origin = past.end(at_output=True, outputs=window.known)
    plan = replace(past, times=data.times[rows], origin=origin, units=None, carries_on=False)
    record = [recordable(program)[observation.name] for observation in program.model.observations]
    run = Run(plan, nsim, seed, record, threads, inputs=None if data.inputs is None else data.inputs[rows])
    arrays = run.arrays(0, nsim, lambda _: NO_PROGRESS, start).values()
    draws = np.concatenate(
        [a[:, window.rows - window.known].reshape(nsim, len(window.rows), -1) for a in arrays], axis=2
    )
    return {
        "quantiles": np.quantile(draws, LEVELS, axis=0),
        "crps": crps(draws, data.values[window.rows]),
        "cutbacks": np.array(run.cutbacks),
    }
