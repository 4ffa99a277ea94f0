"""Slices of the likelihood through one point, along each unknown in turn.

From a first guess, the distance on each side is shortened or lengthened until the log likelihood just changes by more
than its Monte Carlo error can explain. That gives a search its scales, and shows whether an estimate is a peak. It
takes about a dozen filters for each unknown. The unknowns of different units move at once, and each unit's
likelihood shows its own change.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.infer.fit.settings import Search, perturbations, step_shares
from compartc.infer.jobs.job import Job
from compartc.infer.jobs.logliks import logliks_at
from compartc.infer.likelihood.surface import Surface, is_possible
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.unknowns import Scale, Unknown

DROP = 2.0  # log likelihood units, as at the ends of a 95% interval
_ERRORS_IN_A_LENGTH = 30  # so a first pass of iterated filtering wanders 10 standard errors, and a last one 1
_REPLICATES, _RATIO, _MOST_RUNGS, _BISECTIONS = 6, 4, 30, 5
_EXACT_GAIN = 0.01  # the least that counts, where the likelihood is exact
_FURTHEST = 32  # on the scale of a logarithm or a logit
_PASSES_AT_FULL_SIZE = 240  # of the search for each unknown, beside which three rounds of slices cost a seventh


@dataclass(frozen=True)
class Side:
    distances: Floats  # rising, on the scale of the search
    changes: Floats  # of the log likelihood
    threshold: float  # the least change that counts
    fault: tuple[Floats, int, int] | None  # the values, particles and seed of one met before the likelihood has fallen

    @property
    def width(self) -> float:
        """The distance at which the likelihood has changed, by a parabola; infinite if it never does."""
        if not len(changed := np.flatnonzero(np.abs(self.changes) > self.threshold)):
            return np.inf
        first = changed[0]
        guess = self.distances[first] * np.sqrt(self.threshold / abs(self.changes[first]))
        return float(max(guess, self.distances[first - 1] if first else 0))

    @property
    def reach(self) -> float:
        """The distance beyond which the likelihood has levelled off, as far as it was followed."""
        moving = np.flatnonzero(np.abs(np.append(0, self.changes) - self.changes[-1]) > self.threshold)
        if not len(moving):
            return 0.0
        return float(self.distances[-1] if moving[-1] == len(self.changes) - 1 else self.distances[moving[-1]] / 2)


@dataclass(frozen=True)
class Slice:
    unknown: Unknown
    centre: float  # on the scale of the search
    sides: tuple[Side, Side]  # down and up
    exact: bool
    possible: bool  # whether the centre explains the data
    noise: Floats  # the standard deviation of each unit's log likelihood there, with the search's particles

    @property
    def threshold(self) -> float:
        return self.sides[0].threshold

    @property
    def width(self) -> float:
        """Of the gentler side, since the other may be a cliff."""
        return max((side.width for side in self.sides if np.isfinite(side.width)), default=np.inf)

    @property
    def highest(self) -> tuple[float, float]:
        """The largest gain in log likelihood, and the signed distance to it."""
        changes = np.concatenate([side.changes for side in self.sides])
        return float(changes.max()), float(
            np.append(-self.sides[0].distances, self.sides[1].distances)[changes.argmax()]
        )

    @property
    def rises(self) -> bool:
        return self.highest[0] > (_EXACT_GAIN if self.exact else self.threshold)

    @property
    def error(self) -> float:
        """The standard error with the other unknowns held, by a parabola through the first fall on each side. Where
        one side has none, or ends in a cliff, it is by the gentler side alone."""
        falls = [
            (side.distances[n], -side.changes[n])
            for side in self.sides
            for n in np.flatnonzero(side.changes < -self.threshold)[:1]
        ]
        if len(falls) < 2 or max(fall for _, fall in falls) > 2 * _RATIO**2 * self.threshold:
            return float(self.width / np.sqrt(2 * self.threshold))
        return float(
            np.sqrt(sum(distance for distance, _ in falls) / (2 * sum(fall / distance for distance, fall in falls)))
        )

    def lengths(self) -> tuple[float, float]:
        """The length and the spread of a search from here. The first guess stands where the slice shows nothing."""
        guess = self.unknown.scale.guess_length(self.centre)
        gain, distance = self.highest
        travel = abs(distance) if gain > self.threshold else 0
        if np.isinf(self.width) or not (self.possible or travel):
            return guess, guess
        reach, length = max(side.reach for side in self.sides), _ERRORS_IN_A_LENGTH * self.error
        if reach < guess:
            length = min(length, reach)
        length = max(length, travel * (_RATIO if self.exact else 1))  # long random steps slide down ridges
        if not self.unknown.scale.is_natural:  # longer steps would only carry a logarithm or a logit out of sight
            length = min(length, max(guess, travel / 2))
        return length, max(length, min(reach, guess))


def rescaled(search: Search, surface: Surface, slices: list[Slice]) -> Search:
    lengths, spreads = np.array([part.lengths() for part in slices]).T
    errors = np.array([part.error for part in slices])
    steps = np.where(surface.owners < 0, _steps_of_copies(surface, lengths, errors), step_shares(surface) * lengths)
    steps = np.where(search.given, search.steps, steps)
    return replace(search, lengths=lengths, spreads=spreads, steps=steps, errors=errors, noise=slices[0].noise)


def _steps_of_copies(surface: Surface, lengths: Floats, errors: Floats) -> Floats:
    """A copy of a shared unknown sees one unit's data. Its swarm begins about two of that unit's standard errors wide,
    since a wider one would pass for a difference between the units."""
    width = 2 * np.sqrt(surface.units) * np.maximum(np.nan_to_num(errors, posinf=0), lengths / _ERRORS_IN_A_LENGTH)
    width = np.where(surface.scale.is_natural, width, np.minimum(width, np.maximum(lengths, 1)))
    return np.asarray(width / np.sqrt(2 * perturbations(surface)))


def take_slices(job: Job, surface: Surface, search: Search, centre: Floats) -> list[Slice]:
    owners = surface.owners
    particles = search.particles_at(
        search.count * search.iterations / _PASSES_AT_FULL_SIZE / (_turns(owners).max() + 1)
    )
    seeds = job.seeds("centre", _REPLICATES if surface.noisy else 1)
    at_centre = logliks_at(job, "centre", surface, np.tile(centre, (len(seeds), 1)), particles, seeds=seeds)["logliks"]
    own = np.where(owners < 0, at_centre.sum(axis=1, keepdims=True), at_centre[:, owners])
    noise = own.std(axis=0, ddof=1) if surface.noisy else np.zeros(len(centre))
    thresholds = DROP + 3 * noise

    # Each side asks for one distance after another, and those that are asked for at a time are tried together.
    sides = [(n, sign) for n in range(len(centre)) for sign in (-1, 1)]
    changes, faults = [dict[float, float]() for _ in sides], dict[tuple[int, float], Floats]()
    asking = {
        k: _distances(surface.task, surface.unknowns[n].scale, float(centre[n]), sign, thresholds[n], changes[k])
        for k, (n, sign) in enumerate(sides)
    }
    for rung in itertools.count():
        if not (asked := {k: distance for k, side in asking.items() if (distance := next(side, None)) is not None}):
            break
        moved = np.array([sides[k][0] for k in asked])
        rows = _turns(owners[moved])
        x, wanted = np.tile(centre, (rows.max() + 1, 1)), np.zeros((rows.max() + 1, surface.units), bool)
        x[rows, moved] += [sides[k][1] * distance for k, distance in asked.items()]
        wanted[rows, owners[moved]] = wanted[rows[owners[moved] < 0]] = True
        found = logliks_at(job, f"rung-{rung}", surface, x, particles, wanted, np.repeat(seeds[0], len(x)))
        for (k, distance), row, n in zip(asked.items(), rows, moved, strict=True):
            units = slice(None) if owners[n] < 0 else owners[n]
            loglik = found["logliks"][row, units].sum()
            # With the same random numbers, a parameter that has no effect gives the same likelihood exactly.
            changes[k][distance] = 0.0 if abs(loglik - own[0, n]) < 1e-6 else loglik - own[:, n].mean()
            if found["faulty"][row, units].any():
                faults[k, distance] = x[row]

    def side(k: int) -> Side:
        distances, outer = sorted(changes[k]), _bracket(changes[k], thresholds[k // 2])[1]
        is_blocked = (k, outer) in faults and changes[k][outer] < 0
        fault = (surface.scale.to_natural(faults[k, outer]), particles, int(seeds[0])) if is_blocked else None
        return Side(np.array(distances, float), np.array([changes[k][d] for d in distances]), thresholds[k // 2], fault)

    in_full = at_centre.std(axis=0, ddof=int(surface.noisy)) * np.sqrt(particles / search.particles)
    possible = is_possible(own).all(axis=0)
    return [
        Slice(
            u,
            float(centre[n]),
            (side(2 * n), side(2 * n + 1)),
            not surface.noisy,
            possible[n],
            in_full,
        )
        for n, u in enumerate(surface.unknowns)
    ]


def _turns(owners: Ints) -> Ints:
    """Numbers the moves so that a turn has at most one of each unit. That of a shared unknown has a turn to itself."""
    turns, taken = np.zeros(len(owners), np.int64), dict[int, int]()
    for n, owner in enumerate(owners.tolist()):
        turns[n] = taken[owner] = taken.get(owner, -1) + 1
    return turns + (owners >= 0) * (owners < 0).sum()


def _longer_distances(task: Task, scale: Scale, centre: float, sign: int) -> list[float]:
    if scale.is_natural:
        return [max(scale.guess_length(centre), 1e-9) * float(_RATIO) ** n for n in range(1, _MOST_RUNGS)]
    # The time that gillespie takes grows with a rate, so it is not sent far.
    furthest = 4 if task.plan.settings.method.name == "gillespie" else _FURTHEST
    # From an estimate at the very end of its range, the way leads all the way back.
    back = [-sign * centre + n for n in range(-_FURTHEST, furthest + 1, 4)]
    return [2, *range(4, furthest + 1, 4), *(distance for distance in back if distance > furthest + 1)]


def _bracket(changes: dict[float, float], threshold: float) -> tuple[float, float]:
    """The distances between which the likelihood first changes."""
    outer = min((d for d, change in changes.items() if abs(change) > threshold), default=np.inf)
    return max((d for d in changes if d < outer), default=0.0), outer


def _distances(
    task: Task, scale: Scale, centre: float, sign: int, threshold: float, changes: dict[float, float]
) -> Iterator[float]:
    """Those to try on one side of one slice. The caller puts the change at each into `changes`."""
    guess = float(scale.guess_length(centre))
    for distance in guess / float(_RATIO) ** np.arange(_MOST_RUNGS):
        if changes and distance < np.spacing(abs(centre)):
            break
        yield distance
        if abs(changes[distance]) <= threshold:
            break
    for distance in _longer_distances(task, scale, centre, sign):
        last = changes[max(changes)]
        if last < max(0, *changes.values()) - threshold or (last > threshold and not scale.is_natural):
            break
        yield distance
    # A change that is too abrupt for a parabola is a cliff, a fault, or the edge of a plateau.
    for _ in range(_BISECTIONS):
        inner, outer = _bracket(changes, threshold)
        if (
            np.isinf(outer)
            or not inner
            or (changes[inner] and abs(changes[outer]) < 2 * threshold * (outer / inner) ** 2)
        ):
            break
        yield (inner + outer) / 2
