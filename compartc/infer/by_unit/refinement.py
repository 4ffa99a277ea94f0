"""Refines each unit's estimate by an evolution strategy (CMA-ES) on its filter's likelihood.

In long data a swarm forgets its ancestors within a small part of a pass, so iterated filtering barely feels what shows
only over years, and drifts along such ridges. Whole filters do feel it, and CMA-ES needs only their noisy ranks.
"""

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.infer.by_unit.unknowns import are_separate_problems, units_of
from compartc.infer.fit.settings import Search
from compartc.infer.jobs.checkpoints import Result
from compartc.infer.jobs.pool import Piece, Worker, WorkerPool
from compartc.infer.likelihood.filters import IMPOSSIBLE
from compartc.infer.likelihood.likelihood import fresh_seeds
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.unknowns import Unknown, to_natural
from compartc.run.arguments.numbers import stream
from compartc.run.driver.batches import Batches

_FEWEST_UNKNOWNS = 3  # with fewer there are hardly any ridges
_PARTICLE_DIVISOR = 5
_FIRST_SPREAD = 0.25  # of a unit of the search
_AVERAGED = 0.1  # the share of the generations, at the end
_FARTHEST = 1e3  # in first spreads; where the likelihood is flat nothing else holds the mean


def refine(pool: WorkerPool, key: str, task: Task, search: Search, x: Floats, seed: int) -> Floats | None:
    """A new point on the scale of the search. None unless a unit is a problem of its own, with several unknowns."""
    if not (task.is_separate and are_separate_problems(task, search.unknowns)):
        return None
    owners, pieces, owned = units_of(task, search.unknowns), [], list[Ints]()
    particles = search.fewer_particles(_PARTICLE_DIVISOR)
    for label in np.flatnonzero(np.bincount(owners) >= _FEWEST_UNKNOWNS).tolist():
        owned.append(own := np.flatnonzero(owners == label))
        unknowns, spreads = [search.unknowns[n] for n in own], _FIRST_SPREAD * search.units[own]
        given = (unknowns, x[own], spreads, particles, search.iterations, stream(seed, key, "refine", label))
        pieces.append(Piece(f"{key}-refine-unit-{label}", _refine_label, task, label, *given))
    refined = x.copy()
    for own, result in zip(owned, pool.run("refining", pieces), strict=True):
        refined[own] = result["x"]
    return refined if pieces else None


def _refine_label(
    worker: Worker,
    task: Task,
    label: int,
    unknowns: list[Unknown],
    start: Floats,
    spreads: Floats,
    particles: int,
    generations: int,
    seed: int,
) -> Result:
    from cmaes import CMA

    separated = task.separated
    entries = [(u.parameter, separated.offset_alone(u.parameter, u.offset, label)) for u in unknowns]
    evaluation, generator = Batches(*separated.unit(label), entries, particles), np.random.default_rng(seed)
    size = 2 * (4 + int(3 * np.log(len(start))))  # twice the usual, since the ranks are noisy
    bounds = np.tile([-_FARTHEST, _FARTHEST], (len(start), 1))
    strategy = CMA(np.zeros(len(start)), 1.0, bounds, population_size=size, seed=int(generator.integers(2**32)))
    means: list[Floats] = []
    worker.fraction = lambda: len(means) / generations
    for _ in range(generations):
        moves = np.array([strategy.ask() for _ in range(size)])
        values = to_natural(unknowns, start + spreads * moves)
        logliks = evaluation.logliks(values, fresh_seeds(generator, size), worker.threads, IMPOSSIBLE)
        strategy.tell(list(zip(moves, np.where(np.isfinite(logliks), -logliks, 1e300), strict=True)))
        means.append(strategy.mean.copy())
    return {"x": start + spreads * np.mean(means[int((1 - _AVERAGED) * generations) :], axis=0)}
