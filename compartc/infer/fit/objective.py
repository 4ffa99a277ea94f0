"""The log likelihood of a deterministic method as a search sees it: prepared once, and on the scale of the search."""

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.likelihood.filters import IMPOSSIBLE
from compartc.infer.likelihood.likelihood import prepare
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.unknowns import Unknown
from compartc.run.threads import Cancelled, cancel_flag


def is_possible(loglik: float) -> bool:
    return loglik > IMPOSSIBLE / 2


class Objective:
    """Each time that the trajectory cannot explain counts as `IMPOSSIBLE`, so that explaining one more is progress."""

    def __init__(self, task: Task, unknowns: list[Unknown]) -> None:
        self._evaluation = prepare(task, unknowns, 1)
        self._at_fault = IMPOSSIBLE * (len(task.data.times) + 1)
        self._columns = {
            scale: np.flatnonzero([u.scale == scale for u in unknowns]) for scale in {u.scale for u in unknowns}
        }
        self._lanes = self._evaluation.lanes
        self.shares_steps = self._lanes > 1

    def _natural(self, x: Floats) -> Floats:
        if len(self._columns) == 1:
            return next(iter(self._columns)).to_natural(x)
        natural = np.empty_like(x)
        for scale, columns in self._columns.items():
            natural[..., columns] = scale.to_natural(x[..., columns])
        return natural

    def __call__(self, x: Floats) -> float:
        loglik = self._evaluation.one(self._natural(x), least=IMPOSSIBLE)
        if cancel_flag()[0]:
            raise Cancelled
        return loglik if loglik > self._at_fault else self._at_fault

    def around(self, x: Floats, offsets: Floats) -> tuple[float, Floats]:
        """The log likelihood at `x`, and its change with each row of `offsets`, which is NaN where either is
        impossible. Every block of lanes begins with `x` itself, so that the solver's error cancels."""
        numbers = np.arange(len(offsets))
        blocks = numbers // (self._lanes - 1) if self.shares_steps else 0 * numbers
        rows = numbers + blocks + 1
        points = np.repeat(x[None], rows[-1] + 1, axis=0)
        points[rows] += offsets
        logliks = self._evaluation.logliks(self._natural(points))
        logliks[np.isinf(logliks)] = np.nan
        return float(logliks[0]), logliks[rows] - logliks[blocks * self._lanes]


class Climb:
    """The points that a search has passed, on its own scale, with their log likelihoods."""

    def __init__(self, objective: Objective, start: Floats) -> None:
        self.points, self.logliks = [start], [objective(start)]
        self.rested = False

    def add(self, x: Floats, loglik: float) -> None:
        self.points.append(x)
        self.logliks.append(loglik)
