"""Iterated filtering, the search under a stochastic method."""

from dataclasses import replace

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.fit.settings import EVALUATION_FACTOR, RANKING_REPLICATES, Search
from compartc.infer.jobs.pool import Worker
from compartc.infer.likelihood.task import Task
from compartc.run.arguments.numbers import stream
from compartc.run.driver.filter import Filter, Perturbation


def iterate_filters(worker: Worker, task: Task, search: Search, start: Floats, seed: int) -> tuple[Floats, Floats]:
    """IF2 (Ionides, Nguyen, Atchade, Stoev and King 2015, PNAS 112:719), with geometric cooling."""
    slots, times = task.plan.program.layout.slots, len(task.data.times)
    estimated = [
        {
            "row": slots[u.parameter].first + u.offset,
            "initial_only": u.initial_only,
            "low": u.scale.low,
            "high": u.scale.high,
            "sd": float(step),
        }
        for u, step in zip(search.unknowns, search.steps, strict=True)
    ]
    plan = replace(task.plan, perturbed=frozenset(unknown.parameter for unknown in search.unknowns))
    running = Filter(plan, task.data, search.particles, worker.threads, len(estimated))
    swarm, logliks, trace = np.repeat(start[:, None], search.particles, axis=1), [np.nan], [start]
    worker.fraction = lambda: (len(trace) - 1) / (search.iterations + RANKING_REPLICATES * EVALUATION_FACTOR)
    for iteration in range(search.iterations):
        cooling = search.cooling ** ((iteration + np.arange(times) / times) / 50)
        done = running.run(
            stream(seed, "pass", iteration),
            forgiving=True,
            perturbation=Perturbation(estimated, swarm, cooling),
        )
        assert done.population is not None
        swarm = done.population[-len(estimated) :]
        logliks.append(done.cond_loglik.sum())
        trace.append(swarm.mean(axis=1))
    return np.array(logliks), np.array(trace)
