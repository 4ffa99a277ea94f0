"""The log likelihood of a deterministic method as a search sees it: prepared once, and on the scale of the search."""

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.threads import Cancelled, cancel_flag
from compartc.infer.likelihood.surface import IMPOSSIBLE, Surface


class Objective:
    """Each time that the trajectory cannot explain counts as `IMPOSSIBLE`, so that explaining one more is progress."""

    def __init__(self, surface: Surface) -> None:
        self.surface, self._lanes = surface, surface.lanes
        self.shares_steps = self._lanes > 1

    def __call__(self, x: Floats) -> float:
        loglik = self.surface.exact_loglik(self.surface.scale.to_natural(x), IMPOSSIBLE)
        if cancel_flag()[0]:
            raise Cancelled
        return loglik

    def around(self, x: Floats, offsets: Floats) -> tuple[float, Floats]:
        """The log likelihood at `x`, and its change with each row of `offsets`, which is NaN where either is
        impossible. Every block of lanes begins with `x` itself, so that the solver's error cancels."""
        numbers = np.arange(len(offsets))
        blocks = numbers // (self._lanes - 1) if self.shares_steps else 0 * numbers
        rows = numbers + blocks + 1
        points = np.repeat(x[None], rows[-1] + 1, axis=0)
        points[rows] += offsets
        logliks = self.surface.logliks(self.surface.scale.to_natural(points))[0][:, 0]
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
