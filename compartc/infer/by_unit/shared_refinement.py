"""Refines the shared unknowns by Newton steps on a quadratic that is fitted to the likelihoods of plain filters.

Perturbing its copies biases a shared unknown by the same amount however many units there are, while its standard error
shrinks with them. With hundreds of units the bias is several standard errors.
"""

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.infer.by_unit.scaling import Widths, unit_logliks
from compartc.infer.fit.settings import Search
from compartc.infer.jobs.pool import Piece, WorkerPool
from compartc.infer.likelihood.filters import IMPOSSIBLE
from compartc.infer.likelihood.task import Task
from compartc.run.arguments.numbers import stream

_FEWEST_UNITS, _MOST_UNKNOWNS = 16, 6  # the filters needed grow with the square of the unknowns
_ROUNDS, _NOISE_FILTERS = 2, 4
_LEAST_DROP, _DROP_IN_NOISES = 8, 4  # of the log likelihood, at the distance of the points


def refine_shared(
    pool: WorkerPool, key: str, task: Task, search: Search, widths: Widths, shared: Ints, x: Floats, seed: int
) -> Floats | None:
    """A new point on the scale of the search, with each unit's own unknowns as they were. None if it does not apply."""
    shared = shared[np.isfinite(widths.errors[shared])]
    if task.plan.unit_count < _FEWEST_UNITS or not 0 < (count := len(shared)) <= _MOST_UNKNOWNS:
        return None

    def logliks(name: str, centre: Floats, moves: Floats) -> Floats:
        points = np.tile(centre, (len(moves), 1))
        points[:, shared] += moves
        keys = [f"{key}-shared-{name}-{n}" for n in range(len(points))]
        pieces = [
            Piece(own, unit_logliks, task, search, point, search.particles, stream(seed, own))
            for own, point in zip(keys, points, strict=True)
        ]
        return np.array([result["logliks"].sum() for result in pool.run("refining", pieces)])

    drop = max(_LEAST_DROP, _DROP_IN_NOISES * logliks("noise", x, np.zeros((_NOISE_FILTERS, count))).std(ddof=1))
    radii = np.minimum(widths.errors[shared] * np.sqrt(2 * drop), search.units[shared])
    x, generator = x.copy(), np.random.default_rng(stream(seed, key, "shared"))
    for number in range(_ROUNDS):
        moves = generator.standard_normal((max((count + 1) * (count + 2), 16), count))
        moves *= generator.choice([0.3, 1, 1, 1], (len(moves), 1)) / np.linalg.norm(moves, axis=1, keepdims=True)
        moves = np.vstack([moves, -moves])
        if (found := logliks(str(number), x, radii * moves)).min() <= IMPOSSIBLE:
            break
        x[shared] += radii * _newton_step(moves, found, drop)
    return x


def _newton_step(moves: Floats, logliks: Floats, drop: float) -> Floats:
    """It is no longer than the moves. A curvature that noise could have made flat is taken to be a little more."""
    count = moves.shape[1]
    rows, columns = np.triu_indices(count)
    terms = np.column_stack([np.ones(len(moves)), moves, moves[:, rows] * moves[:, columns]])
    fitted, upper = np.linalg.lstsq(terms, logliks - logliks.mean(), rcond=None)[0], np.zeros((count, count))
    upper[rows, columns] = fitted[1 + count :]
    curvatures, directions = np.linalg.eigh(-upper - upper.T)
    step = directions @ (directions.T @ fitted[1 : 1 + count] / np.maximum(curvatures, drop / 4))
    return np.asarray(step / max(np.linalg.norm(step), 1))
