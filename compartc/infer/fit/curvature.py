"""The covariance of an estimate from the curvature of an exact log likelihood, where that can be trusted.

Differences along the axes give the principal directions: those of a tape's gradient, or else second differences of
the log likelihood. They are then taken again along those directions, at two lengths that must agree, so that the
errors stay accurate however strongly the parameters are correlated.
"""

from dataclasses import dataclass

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.errors import listing
from compartc.infer.fit.objective import Objective
from compartc.infer.fit.slices import DROP, Slice
from compartc.infer.fit.verdict import is_flat, open_ends
from compartc.infer.jobs.job import Job
from compartc.infer.jobs.pieces import Piece, Result, Worker
from compartc.infer.likelihood.surface import Surface

_STEP = 0.03  # in standard errors
_AGREEMENT = 0.1  # between the curvatures at two lengths
_LEVEL = 0.01  # a fall in log likelihood that is as good as none
_FLAT = 1e-8  # a curvature, as a share of those along the axes
_SHARE = 0.05  # of a variance, which a flat direction may add unnoticed
_FALLS = (0.1, 2.5)  # one standard error along an axis, where a parabola falls by 0.5
_SHORT = 0.01  # a gain that the gradient and the curvature still promise


@dataclass(frozen=True)
class Covariance:
    matrix: Floats  # on the natural scale, with NaN in the row and column of an entry that has no error
    notes: list[str]  # why


def _no_covariance(count: int, reason: str) -> Covariance:
    return Covariance(np.full((count, count), np.nan), [f"There are no standard errors, since {reason}."])


def find_covariance(job: Job, surface: Surface, slices: list[Slice]) -> Covariance:
    """`slices` run through the estimate."""
    count = len(slices)
    if surface.noisy:
        return _no_covariance(count, "the likelihood has Monte Carlo error; profile gives intervals")
    if not all(part.possible for part in slices):
        return _no_covariance(count, "the estimate cannot explain the data")
    if any(part.rises for part in slices):
        return _no_covariance(count, "the estimate is not at a maximum")

    held = np.array([any(side.changes.min() > -_LEVEL for side in part.sides) for part in slices])
    free = [part for part, fixed in zip(slices, held, strict=True) if not fixed]
    matrix, ridge = np.full((count, count), np.nan), []
    if free:
        (found,) = job.run([Piece("curvature", _measure, surface, slices, ~held)])
        if rough := listing(part.unknown.name for part, bad in zip(free, found["rough"], strict=True) if bad):
            reason = f"the log likelihood has a kink, a jump or an edge in {rough}, or is far from a parabola there"
            return _no_covariance(count, f"{reason}; profile gives intervals")
        if found["gain"] > _SHORT:
            return _no_covariance(count, "the estimate is not at a maximum")
        slopes = np.array([part.unknown.scale.slope(part.centre) for part in free])
        matrix[np.ix_(~held, ~held)] = found["covariance"] * np.outer(slopes, slopes)
        ridge = [part.unknown.name for part, flat in zip(free, found["flat"], strict=True) if flat]

    flat = [p.unknown.name for p in slices if is_flat(p) or len(open_ends(p)) == 2 or p.unknown.name in ridge]
    bounded = [p.unknown.name for p in slices if open_ends(p) and p.unknown.name not in flat]
    missing = np.array([part.unknown.name in flat + bounded for part in slices])
    matrix[missing], matrix[:, missing] = np.nan, np.nan
    notes = []
    if flat:
        notes.append(f"There is no standard error for {listing(flat)}: the likelihood is flat, or has a ridge.")
    if bounded:
        notes.append(
            f"There is no standard error for {listing(bounded)}: the data allow the end of the range, so use profile."
        )
    if held.any() and not missing.all():
        names = listing(part.unknown.name for part, fixed in zip(slices, held, strict=True) if fixed)
        notes.append(f"The other standard errors take {names} as known.")
    return Covariance(matrix, notes)


def _measure(worker: Worker, surface: Surface, slices: list[Slice], free: np.ndarray) -> Result:
    """On the scale of the search, for the free unknowns."""
    objective, centre = Objective(surface), np.array([part.centre for part in slices])
    parts = [slices[i] for i in np.flatnonzero(free)]
    widths = [min(side.width for side in part.sides) for part in parts]
    guesses = [part.unknown.scale.guess_length(part.centre) for part in parts]
    axes = np.eye(len(centre))[free] * np.where(np.isinf(widths), guesses, widths)[:, None] / np.sqrt(2 * DROP)

    def changes(offsets: Floats) -> Floats:
        """(2, offsets): forwards and backwards."""
        return objective.around(centre, np.vstack([offsets, -offsets]))[1].reshape(2, -1)

    def along(directions: Floats, step: float) -> Floats:
        return np.asarray(-changes(step * directions).sum(axis=0) / step**2)

    def information(directions: Floats, step: float) -> Floats:
        if found := objective.from_tape(centre + step * np.vstack([directions, -directions])):
            bends = np.subtract(*np.split(found[1], 2)[::-1]) @ directions.T / (2 * step)
            return np.asarray((bends + bends.T) / 2)
        own = along(directions, step)
        matrix = np.diag(own)
        for i in range(1, len(own)):
            matrix[i, :i] = matrix[:i, i] = (along(directions[i] + directions[:i], step) - own[i] - own[:i]) / 2
        return matrix

    def agree(near: Floats, far: Floats) -> np.ndarray:
        return np.asarray(np.abs(near - far) < _AGREEMENT * near)

    rough = ~((first := along(axes, _STEP)) > 0)
    axes /= np.sqrt(np.where(rough, 1, first))[:, None]
    falls = -changes(axes)
    rough |= ~agree(along(axes, _STEP), along(axes, 2 * _STEP))
    skewed = ~np.asarray(((falls > _FALLS[0]) & (falls < _FALLS[1])).all(axis=0))
    rough |= skewed & np.array([not open_ends(part) for part in parts])
    if rough.any():
        return {"rough": rough}
    scaled = (4 * information(axes, _STEP) - information(axes, 2 * _STEP)) / 3  # by Richardson's extrapolation
    if np.isnan(scaled).any():
        return {"rough": np.asarray(np.isnan(scaled).any(axis=0))}

    values, vectors = np.linalg.eigh(scaled)
    loadings = (vectors / np.sqrt(np.maximum(np.abs(values), _FLAT))).T
    directions, sound = loadings @ axes, values > _FLAT
    # A straight line soon leaves a narrow ridge that bends, so shorter steps may be needed to see its curvature.
    steps = _STEP / 4.0 ** np.arange(3)
    agreed = np.array([agree(along(directions[sound], step), along(directions[sound], 2 * step)) for step in steps])
    best = agreed.sum(axis=1).argmax()
    step, sound[sound] = steps[best], agreed[best]
    if not sound.any():
        return {"rough": ~rough}
    directions = directions[sound]
    near, far = information(directions, step), information(directions, 2 * step)
    # A kink that runs across the axes shows only in the mixed differences.
    if not (np.abs(near - far) < 2 * _AGREEMENT).all() or np.linalg.eigvalsh(4 * near - far)[0] <= 0:
        return {"rough": ~rough}
    inverse = np.linalg.inv((4 * near - far) / 3)
    gradient = np.subtract(*changes(step * directions)) / (2 * step)
    covariance = directions[:, free].T @ inverse @ directions[:, free]
    return {
        "rough": rough,
        "covariance": (covariance + covariance.T) / 2,
        "flat": (loadings[~sound] ** 2).sum(axis=0) > _SHARE * (loadings[sound] ** 2).sum(axis=0),
        "gain": np.array(gradient @ inverse @ gradient / 2),
    }
