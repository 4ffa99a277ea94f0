"""Paths of the hidden states given all the data, from the genealogy of a filter's particles."""

from dataclasses import replace

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.errors import DataError, quote, warn
from compartc.infer.likelihood.surface import Surface, fresh_seeds
from compartc.infer.likelihood.task import Task
from compartc.run.arguments.numbers import read_threads, stream
from compartc.run.arguments.options import Names, Options
from compartc.run.arguments.parameters import ParameterSets
from compartc.run.results.simulation import Simulation
from compartc.run.results.simulator import Simulator

_MOST_FILTERS = 32


def observe_paths(
    task: Task, sets: ParameterSets, states: Floats, record: Names | None, options: Options
) -> Simulation:
    """From (paths, times, rows), with the observations drawn afresh."""
    simulator = Simulator(
        replace(task.plan, sets=sets, follows_paths=True, units=None), len(states) // sets.count, record, options
    )
    if flows := [item.name for item in simulator.run.record if item.kind == "flow"]:
        raise DataError(f"paths do not keep the flow {quote(flows[0])}; count it with an accumulator")
    simulator.take_inputs(None, task.data)
    simulator.run.paths = np.ascontiguousarray(states.transpose(1, 2, 0))
    return simulator.whole(data=task.data)


def smooth(task: Task, particles: int, count: int, seed: int, threads: int | None) -> Simulation:
    """A filter's paths share few ancestors at early times, so filters are added, in proportion to their likelihoods,
    until the paths begin in enough different ways."""
    task = task if task.stochastic else Task(replace(task.plan, units=None), task.data)
    surface, generator = Surface(task, []), np.random.default_rng(stream(seed, "paths"))
    seeds, batch = fresh_seeds(generator, _MOST_FILTERS if task.stochastic else 1), min(read_threads(threads), 4)
    units, columns = task.plan.unit_count, task.plan.path_rows()
    states = np.zeros((count, len(task.data.times), len(columns.columns)))
    origins, totals, distinct = np.zeros((units, count, 2), np.int64), np.full(units, -np.inf), np.zeros(units)
    for number in range(len(seeds)):
        if (n := number % batch) == 0:
            own = seeds[number : number + batch]
            drawn = surface.paths(np.zeros((len(own), 0)), particles, own, count, batch)
        for unit in np.flatnonzero(drawn.logliks[n] > -np.inf):
            totals[unit] = np.logaddexp(totals[unit], drawn.logliks[n, unit])
            taken = np.flatnonzero(generator.random(count) < np.exp(drawn.logliks[n, unit] - totals[unit]))
            cells = np.ix_(
                taken, np.arange(states.shape[1]), columns.columns[columns.starts[unit] : columns.starts[unit + 1]]
            )
            states[cells] = drawn.states[n][cells]
            origins[unit, taken, 0] = number
            origins[unit, taken, 1] = drawn.roots[n][taken, unit]
            distinct[unit] = count**2 / (np.unique(origins[unit], axis=0, return_counts=True)[1] ** 2).sum()
        if distinct.min() >= 0.7 * count:
            break
    if np.isneginf(totals).any():
        raise DataError("there are no paths, since the data are impossible with these parameters")
    if task.stochastic and distinct.min() < count / 10:
        warn(
            f"even from {len(seeds)} filters, the {count:,} paths begin as only about {distinct.min():.0f} different "
            "ones, so their early spread is rough; use more particles"
        )
    return observe_paths(task, task.plan.sets, states, None, Options(seed=seed, threads=threads))
