"""The points that might be the maximum, ranked problem by problem on the real likelihood."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.infer.fit.settings import Search
from compartc.infer.jobs.job import Job
from compartc.infer.jobs.logliks import logliks_at
from compartc.infer.likelihood.replicates import AGREEMENT, Ranking, rank
from compartc.infer.likelihood.surface import Surface, is_possible

_FURTHER_FILTERS = 12


class Candidates:
    def __init__(self, surface: Surface, search: Search) -> None:
        self.surface, self.search = surface, search
        self.points: list[Floats] = []  # on the scale of the search
        self.ratings: list[Floats] = []  # of each: (filters, problems), with NaN where a filter was not run

    def _rate(self, job: Job, name: str, points: Floats, filters: int, is_open: np.ndarray) -> Floats:
        """(points, filters, problems), from `is_open` as (points, problems)."""
        surface, rated = self.surface, np.repeat(is_open, filters, axis=0)
        x, wanted = np.repeat(points, filters, axis=0), np.broadcast_to(rated, (len(rated), surface.units))
        logliks = logliks_at(job, name, surface, x, self.search.evaluation_particles, wanted)["logliks"]
        return np.where(rated, surface.by_problem(logliks), np.nan).reshape(len(points), filters, -1)

    def add(self, job: Job, name: str, points: Sequence[Floats], is_open: Any = True) -> None:
        """Ranking may cost about a fifth of the search."""
        filters = int(np.clip(self.search.count * self.search.iterations // 100, 2, 4)) if self.surface.noisy else 1
        is_open = np.broadcast_to(is_open, (len(points), self.surface.problems))
        self.ratings += list(self._rate(job, name, np.array(points), filters, is_open))
        self.points += points

    def settle(self, job: Job, name: str) -> None:
        """More filters for those that might be the best, where the error is too large to tell."""
        filters = min(self.search.count * self.search.iterations // 60, _FURTHER_FILTERS)
        close = np.array([r.agreeing & (r.margin > AGREEMENT / 2) & (r.agreeing.sum() > 1) for r in self.rankings()]).T
        if filters > 1 and close.any():
            more = self._rate(job, name, np.array(self.points), filters, close)
            self.ratings = [np.vstack(pair) for pair in zip(self.ratings, more, strict=True)]

    def rankings(self) -> list[Ranking]:
        """One for each problem."""
        return [rank([_known(rating[:, n]) for rating in self.ratings]) for n in range(self.surface.problems)]

    def leaders(self) -> Ints:
        """By problem. Where none explains the data, it is the one that explains the most."""
        leaders = np.zeros(self.surface.problems, np.int64)
        for n, ranking in enumerate(self.rankings()):
            roughly = [np.nan_to_num(rating[0, n], nan=-np.inf) for rating in self.ratings]
            leaders[n] = np.argmax(ranking.logliks if ranking.logliks.max() > -np.inf else roughly)
        return leaders

    def best(self) -> Floats:
        points = np.array(self.points)
        return np.asarray(points[self.leaders()[self.surface.problem_of], np.arange(points.shape[1])])

    def totals(self, count: int) -> Ranking:
        """Of the first few, over all problems."""
        return rank([_known(rating.sum(axis=1)) for rating in self.ratings[:count]])


def _known(logliks: Floats) -> Floats:
    known = logliks[~np.isnan(logliks)]
    return np.where(is_possible(known), known, -np.inf) if len(known) else np.array([-np.inf])
