"""Log likelihoods at many points, shared out among a job's workers. How they are shared changes no result."""

import itertools

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.jobs.job import Job
from compartc.infer.jobs.pieces import Piece, Result, Worker
from compartc.infer.likelihood.surface import IMPOSSIBLE, Surface
from compartc.run.arguments.numbers import stream
from compartc.run.driver.batches import Seeds
from compartc.run.threads import Cancelled, cancel_flag


def shared_logliks(
    job: Job,
    surface: Surface,
    values: Floats,
    particles: int,
    seeds: Seeds,
    size: int,
    least: float = -np.inf,
    wanted: np.ndarray | None = None,
    apart: bool = False,
) -> Result:
    """As `Surface.logliks` gives them, in pieces of about `size` sets and one group of parts."""
    wanted = np.ones((len(values), surface.units), bool) if wanted is None else wanted
    groups = list(surface.task.groups.values())[:: -(-len(surface.task.groups) // job.pool.width)]
    edges = [*(group.start for group in groups), surface.units]
    cells = [
        (slice(first, first + size), slice(*units))
        for units in itertools.pairwise(edges)
        for first in range(0, len(values), size)
        if wanted[first : first + size, slice(*units)].any()
    ]
    given = [(values[rows], particles, seeds[rows], least, wanted[rows, units], units, apart) for rows, units in cells]
    whole = {"logliks": np.zeros(wanted.shape), "faulty": np.zeros(wanted.shape, bool)}
    for cell, result in zip(cells, job.run([Piece("", _score, surface, *own) for own in given]), strict=True):
        for name, array in whole.items():
            array[cell] = result[name]
    return whole


def _score(
    worker: Worker,
    surface: Surface,
    values: Floats,
    particles: int,
    seeds: Seeds,
    least: float,
    wanted: np.ndarray,
    units: slice,
    apart: bool,
) -> Result:
    if apart:
        logliks = np.empty((len(values), 1))
        for n, row in enumerate(values):
            logliks[n] = surface.exact_loglik(row, least)
            if cancel_flag()[0]:
                raise Cancelled
        return {"logliks": logliks, "faulty": logliks < least * len(surface.task.data.times)}
    among_all = np.zeros((len(values), surface.units), bool)
    among_all[:, units] = wanted
    logliks, faulty = surface.logliks(values, particles, seeds, worker.threads, least, among_all)
    return {"logliks": logliks[:, units], "faulty": faulty[:, units]}


def logliks_at(
    job: Job,
    name: str,
    surface: Surface,
    x: Floats,
    particles: int,
    wanted: np.ndarray | None = None,
    seeds: Seeds | None = None,
) -> Result:
    """For a search: at points on its scale, with `IMPOSSIBLE` for each time that cannot be explained, and kept by the
    checkpoint. Trajectories run apart, since a wild one would slow or stop the others in its lanes."""
    seeds = job.seeds(name, len(x)) if seeds is None else seeds
    size = -(-len(x) * min(len(surface.task.groups), job.pool.width) // (job.pool.width * (1 + surface.noisy)))
    given = (surface, surface.scale.to_natural(x), particles, seeds)
    return job.kept(
        name, (*given, wanted), lambda own: shared_logliks(own, *given, size, IMPOSSIBLE, wanted, not surface.noisy)
    )


def filters_at(job: Job, name: str, surface: Surface, values: Floats, particles: int, replicates: int) -> list[Result]:
    """Fresh ones in full, as `Surface.filter` gives them."""
    seeds = [stream(job.seed, name, n) for n in range(replicates if surface.noisy else 1)]
    return job.run([Piece(f"{name}-{n}", _filter, surface, values, particles, seed) for n, seed in enumerate(seeds)])


def _filter(worker: Worker, surface: Surface, values: Floats, particles: int, seed: int) -> Result:
    return surface.filter(values, particles, seed, worker.threads)


def stacked(filters: list[Result], name: str) -> Floats:
    return np.array([done[name] for done in filters])
