"""The particle filter as users call it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from compartc.infer.by_unit.diagnostics import warn_of_units
from compartc.infer.by_unit.filtering import filter_labels, gather, label_ranges
from compartc.infer.forecast.filter_result import FilterResult
from compartc.infer.forecast.smoothing import smooth
from compartc.infer.jobs.checkpoints import Result
from compartc.infer.jobs.pool import Piece, WorkerPool
from compartc.infer.likelihood.filters import KEPT_PARTICLES, filter_once, warn_of_collapse, warn_of_impossible_data
from compartc.infer.likelihood.task import Task, open_pool
from compartc.run.arguments.numbers import stream, whole
from compartc.run.arguments.options import Options
from compartc.run.driver.faults import warn_of_cutbacks
from compartc.run.driver.filter import MOST_PARTICLES

if TYPE_CHECKING:
    pass

MOST_REPLICATES = 100_000
_KEPT_VALUES, _FEWEST_KEPT = 10_000_000, 1000  # of the particles to forecast from, over all replicates


def run_pfilter(task: Task, particles: int, replicates: int, bands: bool, paths: int, options: Options) -> FilterResult:
    paths = whole("paths", paths, least=0, most=10**7)
    particles = whole("particles", particles, most=MOST_PARTICLES)
    replicates = whole("replicates", replicates, most=MOST_REPLICATES)
    with open_pool(
        task, options, {"job": "pfilter", "particles": particles, "replicates": replicates, "bands": bool(bands)}
    ) as (pool, seed):
        distinct = replicates if task.stochastic else 1
        results = (_filter_separately if task.is_separate else _filter_together)(
            pool, task, particles, distinct, seed, bool(bands)
        )
    result = FilterResult(task, results * (replicates // distinct), particles if task.stochastic else 1, seed)
    warn_of_cutbacks(task.plan, sum(int(done["cutbacks"]) for done in results))
    if task.plan.units and task.stochastic:
        warn_of_units(task, result._by_unit("unit_loglik"), result._by_unit("unit_ess"), particles)
    else:
        warn_of_impossible_data(task, result.cond_loglik)
        warn_of_collapse(task, result.ess, result.particles)
    if paths:
        result._paths = smooth(task, particles, paths, seed, options.threads)
    return result


def _filter_together(
    pool: WorkerPool, task: Task, particles: int, replicates: int, seed: int, bands: bool
) -> list[Result]:
    pieces = [
        Piece(f"filter-{n}", filter_once, task, particles, stream(seed, "filter", n), bands) for n in range(replicates)
    ]
    return pool.run("filtering", pieces)


def _filter_separately(
    pool: WorkerPool, task: Task, particles: int, replicates: int, seed: int, bands: bool
) -> list[Result]:
    affordable = _KEPT_VALUES // (replicates * max(task.plan.program.layout.states, 1))
    ranges, kept = label_ranges(task), min(particles, KEPT_PARTICLES, max(affordable, -(-_FEWEST_KEPT // replicates)))
    pieces = [
        Piece(
            f"filter-{n}-unit-{labels.start}",
            filter_labels,
            task,
            labels,
            particles,
            stream(seed, "filter", n),
            bands,
            kept,
        )
        for n in range(replicates)
        for labels in ranges
    ]
    parts = pool.run("filtering", pieces)
    return [gather(task, parts[first : first + len(ranges)]) for first in range(0, len(parts), len(ranges))]
