"""Log likelihoods at many points, shared out among a job's workers. How they are shared changes no result."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.jobs.job import Job
from compartc.infer.jobs.pieces import Piece, Result, Worker
from compartc.infer.likelihood.surface import IMPOSSIBLE, Surface
from compartc.run.arguments.numbers import stream
from compartc.run.driver.batches import Seeds


@dataclass(frozen=True)
class Sets:
    """The arguments of `Surface.logliks`."""

    surface: Surface
    values: Floats
    particles: int
    seeds: Seeds
    least: float = -np.inf
    wanted: np.ndarray | None = None


def shared_logliks(job: Job, sets: Sets, size: int, *, apart: bool = False) -> Result:
    """The "logliks", and which are "faulty", from pieces of `size` sets and one group of parts."""
    shape, groups = (len(sets.values), sets.surface.units), list(sets.surface.task.groups.values())
    wanted = np.ones(shape, bool) if sets.wanted is None else sets.wanted
    edges = [*(group.start for group in groups[:: math.ceil(len(groups) / job.pool.width)]), shape[1]]
    cells = [
        (slice(n, n + size), slice(*units)) for units in itertools.pairwise(edges) for n in range(0, shape[0], size)
    ]
    pieces = []
    for rows, units in (cells := [cell for cell in cells if wanted[cell].any()]):
        own = np.zeros_like(wanted[rows])
        own[:, units] = wanted[rows, units]
        part = replace(sets, values=sets.values[rows], seeds=sets.seeds[rows], wanted=own)
        pieces.append(Piece("", _score_apart if apart else _score, part))
    whole = {"logliks": np.zeros(shape), "faulty": np.zeros(shape, bool)}
    for (rows, units), result in zip(cells, job.run(pieces), strict=True):
        for name, array in whole.items():
            array[rows, units] = result[name][:, units]
    return whole


def _score(worker: Worker, sets: Sets) -> Result:
    found = sets.surface.logliks(sets.values, sets.particles, sets.seeds, worker.threads, sets.least, sets.wanted)
    return {"logliks": found[0], "faulty": found[1]}


def _score_apart(worker: Worker, sets: Sets) -> Result:
    logliks = np.array([[sets.surface.exact_loglik(row, sets.least)] for row in sets.values])
    return {"logliks": logliks, "faulty": logliks < sets.least * len(sets.surface.task.data.times)}


def logliks_at(
    job: Job, name: str, surface: Surface, x: Floats, particles: int, wanted: Any = None, seeds: Seeds | None = None
) -> Result:
    """For a search: at points on its scale, with `IMPOSSIBLE` for each time that cannot be explained, and kept by the
    checkpoint. Trajectories run apart, since a wild one would slow or stop the others in its lanes."""
    seeds = job.seeds(name, len(x)) if seeds is None else seeds
    size = -(-len(x) * min(len(surface.task.groups), job.pool.width) // (job.pool.width * (1 + surface.noisy)))
    sets = Sets(surface, surface.scale.to_natural(x), particles, seeds, IMPOSSIBLE, wanted)
    return job.kept(name, sets, lambda own: shared_logliks(own, sets, size, apart=not surface.noisy))


def filters_at(job: Job, name: str, surface: Surface, values: Floats, particles: int, replicates: int) -> list[Result]:
    """Fresh ones in full, as `Surface.filter` gives them."""
    seeds = [stream(job.seed, name, n) for n in range(replicates if surface.noisy else 1)]
    return job.run([Piece(f"{name}-{n}", _filter, surface, values, particles, seed) for n, seed in enumerate(seeds)])


def _filter(worker: Worker, surface: Surface, values: Floats, particles: int, seed: int) -> Result:
    return surface.filter(values, particles, seed, worker.threads)


def stacked(filters: list[Result], name: str) -> Floats:
    return np.array([done[name] for done in filters])
