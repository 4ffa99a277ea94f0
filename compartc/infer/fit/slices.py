"""Slices of the likelihood through one point, along each unknown in turn.

From a first guess, the distance on each side is shortened or lengthened until the log likelihood just changes by more
than its Monte Carlo error can explain. That gives a search its scales, and shows whether an estimate is a peak. It
takes about eight filters for each unknown, with fewer particles where that would be much beside the search.
"""

from dataclasses import dataclass, replace

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.fit.settings import Search
from compartc.infer.jobs.checkpoints import Result
from compartc.infer.jobs.pool import Piece, Worker, WorkerPool
from compartc.infer.likelihood.filters import IMPOSSIBLE, evaluate, fault_of
from compartc.infer.likelihood.likelihood import prepare
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.unknowns import Scale, Unknown, at_point, to_natural
from compartc.run.arguments.numbers import stream
from compartc.run.driver.batches import Batches
from compartc.run.threads import Cancelled, cancel_flag

DROP = 2.0  # log likelihood units, as at the ends of a 95% interval
_WIDTHS_IN_A_UNIT = 20  # so a first pass of iterated filtering wanders 14 standard errors, and a last one 1.4
_REPLICATES, _RATIO, _MOST_RUNGS, _BISECTIONS = 6, 4, 30, 5
_EXACT_GAIN = 0.01  # the least that counts, where the likelihood is exact
_FURTHEST = 32  # on the scale of a logarithm or a logit
_PASSES_AT_FULL_SIZE = 160  # of the search for each unknown, beside which two rounds of slices cost a tenth
_FEWEST_PARTICLES = 200


@dataclass(frozen=True)
class Side:
    distances: Floats  # rising, on the scale of the search
    changes: Floats  # of the log likelihood
    threshold: float  # the least change that counts
    fault: str  # one that is met before the likelihood has fallen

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
    possible: bool  # whether the centre explains the data
    exact: bool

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

    def scales(self) -> tuple[float, float]:
        """The unit and the spread of a search from here. The first guess stands wherever the likelihood allows it."""
        guess = self.unknown.scale.guess_unit(self.centre)
        gain, distance = self.highest
        travel = abs(distance) if gain > self.threshold else 0
        if np.isinf(self.width) or not (self.possible or travel):
            return guess, guess
        reach = max(side.reach for side in self.sides)
        longest = _WIDTHS_IN_A_UNIT * self.width
        unit = float(np.clip(guess, longest * np.sqrt(DROP / self.threshold), longest))
        if reach < guess:
            unit = min(unit, reach)
        unit = max(unit, _RATIO * travel)
        if not self.unknown.scale.is_natural:  # longer steps would only carry a logarithm or a logit out of sight
            unit = min(unit, max(guess, travel / 2))
        return unit, max(unit, min(reach, guess))


def take_slices(pool: WorkerPool, task: Task, search: Search, centre: Floats, searches: int, seed: int) -> list[Slice]:
    """They are short and follow from the seed, so a checkpoint does not keep them."""
    pool = replace(pool, checkpoint=None)
    fewer = search.particles * searches * search.iterations // (_PASSES_AT_FULL_SIZE * len(centre))
    particles = min(search.particles, max(fewer, _FEWEST_PARTICLES))
    seeds = [stream(seed, n) for n in range(_REPLICATES)]
    at_centre = Piece("centre", evaluate, at_point(task, search.unknowns, centre), particles, seeds)
    terms = pool.run("scaling", [at_centre])[0]["cond_loglik"]
    logliks = np.maximum(terms, IMPOSSIBLE).sum(axis=1)
    threshold = DROP + 3 * float(logliks.std(ddof=1)) if len(logliks) > 1 else DROP
    shared = (task, search.unknowns, centre, prepare(task, search.unknowns, particles), seeds[0], logliks, threshold)
    pieces = [Piece(f"slice-{i}-{sign}", _follow, *shared, i, sign) for i in range(len(centre)) for sign in (-1, 1)]
    sides = [Side(s["distances"], s["changes"], threshold, fault_of(s)) for s in pool.run("scaling", pieces)]
    possible = bool(np.isfinite(terms).all())
    return [
        Slice(unknown, float(centre[i]), (sides[2 * i], sides[2 * i + 1]), possible, not task.stochastic)
        for i, unknown in enumerate(search.unknowns)
    ]


def _longer_distances(task: Task, scale: Scale, centre: float, sign: int) -> list[float]:
    if scale.is_natural:
        return [max(scale.guess_unit(centre), 1e-9) * float(_RATIO) ** n for n in range(1, _MOST_RUNGS)]
    # The time that gillespie takes grows with a rate, so it is not sent far.
    furthest = 4 if task.plan.settings.method.name == "gillespie" else _FURTHEST
    # From an estimate at the very end of its range, the way leads all the way back.
    back = [-sign * centre + n for n in range(-_FURTHEST, furthest + 1, 4)]
    return [2, *range(4, furthest + 1, 4), *(distance for distance in back if distance > furthest + 1)]


def _follow(
    worker: Worker,
    task: Task,
    unknowns: list[Unknown],
    centre: Floats,
    evaluation: Batches,
    seed: int,
    logliks: Floats,
    threshold: float,
    index: int,
    sign: int,
) -> Result:
    """One side of one slice. `seed` is that of the first of the centre's `logliks`."""
    scale, natural = unknowns[index].scale, to_natural(unknowns, centre[None])
    changes: dict[float, float] = {}
    faults: dict[float, str] = {}

    def changed(distance: float) -> bool:
        x = centre.copy()
        x[index] += sign * distance
        natural[0, index] = scale.to_natural(x[index])
        if evaluation.stochastic:  # which checks that the particles fit in memory
            loglik = float(evaluation.logliks(natural, np.array([seed], np.uint64), least=IMPOSSIBLE)[0])
        else:
            loglik = evaluation.one(natural[0], least=IMPOSSIBLE)
        faults[distance] = ""
        if cancel_flag()[0]:
            raise Cancelled
        if not np.isfinite(loglik):  # a plain filter gives the fault in words, and goes on with the other particles
            done = evaluate(worker, at_point(task, unknowns, x), evaluation.particles, [seed])
            loglik, faults[distance] = np.maximum(done["cond_loglik"], IMPOSSIBLE).sum(), fault_of(done)
        # With the same random numbers, a parameter that has no effect gives the same likelihood exactly.
        changes[distance] = 0.0 if abs(loglik - logliks[0]) < 1e-6 else loglik - logliks.mean()
        return abs(changes[distance]) > threshold

    guess = scale.guess_unit(float(centre[index]))
    if changed(guess):
        for distance in guess / float(_RATIO) ** np.arange(1, _MOST_RUNGS):
            if distance < np.spacing(abs(centre[index])) or not changed(distance):
                break
    for distance in _longer_distances(task, scale, float(centre[index]), sign):
        last = changes[max(changes)]
        if last < max(0, *changes.values()) - threshold or (last > threshold and not scale.is_natural):
            break
        changed(distance)

    def bracket() -> tuple[float, float]:
        outer = min((d for d, change in changes.items() if abs(change) > threshold), default=np.inf)
        return max((d for d in changes if d < outer), default=0.0), outer

    # A change that is too abrupt for a parabola is a cliff, a fault, or the edge of a plateau.
    for _ in range(_BISECTIONS):
        inner, outer = bracket()
        if np.isinf(outer) or not inner:
            break
        if changes[inner] and abs(changes[outer]) < 2 * threshold * (outer / inner) ** 2:
            break
        changed((inner + outer) / 2)
    outer, distances = bracket()[1], sorted(changes)
    return {
        "distances": np.array(distances, float),
        "changes": np.array([changes[distance] for distance in distances]),
        "fault": np.array(faults[outer] if changes.get(outer, 0) < 0 else ""),
    }
