"""How closely the data determine each unknown, from the curvature of the likelihood along it.

The same parameter moves in all units at once, and each unit's likelihood shows its own curvature.
"""

from dataclasses import dataclass

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.infer.by_unit.unknowns import units_of
from compartc.infer.fit.settings import Search
from compartc.infer.jobs.checkpoints import Result
from compartc.infer.jobs.pool import Piece, Worker, WorkerPool
from compartc.infer.likelihood.filters import IMPOSSIBLE, evaluate
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.unknowns import at_point
from compartc.run.arguments.numbers import stream

_REPLICATES, _RATIO = 4, 4.0
_CLEAR = 6  # the largest change in log likelihood that may go unseen where it is called flat
_FIRST_DISTANCE = 1 / 8  # of a first guess at the unit


@dataclass(frozen=True)
class Widths:
    errors: Floats  # by unknown: the standard error with the others held; infinite where no curvature was seen
    flat: np.ndarray  # where the likelihood barely changed even far away
    unclear: np.ndarray  # the same, where Monte Carlo error could hide a change


def unit_logliks(worker: Worker, task: Task, search: Search, x: Floats, particles: int, seed: int) -> Result:
    terms = evaluate(worker, at_point(task, search.unknowns, x), particles, [seed]).get("unit_terms")
    return {"logliks": np.full(task.plan.unit_count, IMPOSSIBLE) if terms is None else terms[0]}


def _moved_together(owners: Ints) -> list[Ints]:
    """Sets of unknowns with at most one of each unit. A shared one is alone."""
    turn = np.zeros(len(owners), np.int64)
    for unit in np.unique(owners[owners >= 0]):
        turn[owners == unit] = np.arange((owners == unit).sum())
    own = [np.flatnonzero((turn == n) & (owners >= 0)) for n in range(turn.max() + 1)]
    return [indices for indices in own if len(indices)] + list(np.flatnonzero(owners < 0)[:, None])


def find_widths(pool: WorkerPool, key: str, task: Task, search: Search, centre: Floats, seed: int) -> Widths:
    particles, owners = search.fewer_particles(4), units_of(task, search.unknowns)

    def logliks(name: str, points: list[Floats]) -> Floats:
        pieces = [
            Piece(f"{key}-{name}-{n}", unit_logliks, task, search, x, particles, stream(seed, name, n))
            for n, x in enumerate(points)
        ]
        return np.array([result["logliks"] for result in pool.run("scaling", pieces)])

    def own_part(values: Floats, indices: Ints) -> Floats:
        return np.where(owners[indices] < 0, values.sum(), values[owners[indices]])

    at_centre, everyone = logliks("centre", [centre] * _REPLICATES), np.arange(len(owners))
    threshold = 2 + 4 * np.sqrt(own_part(np.minimum(at_centre.var(axis=0, ddof=1), 1e6), everyone))
    natural = np.array([unknown.scale.is_natural for unknown in search.unknowns])
    guess = np.array([u.scale.guess_unit(x) for u, x in zip(search.unknowns, centre, strict=True)], float)
    distances, errors = _FIRST_DISTANCE * guess, np.full(len(owners), np.inf)
    direction, is_open, flat = np.zeros(len(owners)), np.ones(len(owners), bool), np.zeros(len(owners), bool)
    for rung in range(12):
        if not (sets := [indices[is_open[indices]] for indices in _moved_together(owners) if is_open[indices].any()]):
            break
        found = logliks(
            f"rung{rung}",
            [centre + sign * distances * np.isin(everyone, indices) for indices in sets for sign in (-1, 1)],
        )
        for n, indices in enumerate(sets):
            down, up = (own_part(at_centre.mean(axis=0) - found[2 * n + side], indices) for side in (0, 1))
            drop, least = (down + up) / 2, threshold[indices]
            seen, steep = drop > least, drop > 2 * _RATIO**2 * least
            errors[indices] = np.where(
                seen, distances[indices] / np.sqrt(2 * np.clip(drop, 1, 2 * _RATIO**2 * least)), errors[indices]
            )
            wanted = np.where(steep, -1, np.where(seen, 0, 1))
            far = distances[indices] >= np.where(natural[indices], 1e4, 2) * guess[indices]
            flat[indices] = far & (np.maximum(np.abs(down), np.abs(up)) <= least)
            is_open[indices] = (wanted != 0) & (wanted != -direction[indices]) & ~(far & (wanted > 0))
            direction[indices], distances[indices] = wanted, distances[indices] * _RATIO**wanted
    return Widths(errors, flat & (threshold <= _CLEAR), flat & (threshold > _CLEAR))
