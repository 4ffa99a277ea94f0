"""Refines an estimate by an evolution strategy (CMA-ES) on the likelihood of plain filters.

Iterated filtering maximises the likelihood of a model whose parameters wander, which is another model. The wandering
soaks up noise, biases what units share, and in long data barely feels what shows only over years. Plain filters have
none of these faults, and CMA-ES needs only their noisy ranks.
"""

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.infer.fit.settings import Search
from compartc.infer.jobs.job import Job
from compartc.infer.jobs.logliks import logliks_at
from compartc.infer.likelihood.surface import Surface

_MOST_TOGETHER = 16  # unknowns, up to which the units' own and the shared ones move as one block
_LARGEST_BLOCK = 50  # beyond this the generations are too few to learn anything
_FIRST_SPREAD = 0.25  # of a length
_LEAST_SHARE = 0.2  # of the search's particles
_WANTED_NOISE, _FILTERS = 1.0, 260  # more particles are taken for that noise, up to the cost of so many whole filters
_AVERAGED = 0.25  # the share of the generations, at the end
_SIGNAL, _WIDEST = 2.0, 2.0  # the scatter wanted of the log likelihoods, in noises; the most for that, in first spreads
_MOST_SCATTER = 2.5  # points that are further apart would find the top of a smoothed likelihood, which lies elsewhere
_GROWTH = (0.5, 0.9, 1.35)  # of the particles, by thirds of the generations, since the first are easily told apart
_GAPS = 15
_FARTHEST = 1e3  # in first spreads; where the likelihood is flat nothing else holds the mean


def refine(job: Job, surface: Surface, search: Search, x: Floats, is_open: np.ndarray) -> Floats:
    """Only the unknowns of open problems move."""
    owners, everything = surface.owners, slice(0, surface.units)
    units = surface.task.plan.units
    own = [(np.flatnonzero(owners == unit), slice(unit, unit + 1)) for unit in np.unique(owners[owners >= 0]).tolist()]
    if surface.problems > 1:
        stages = [[block for block in own if is_open[block[1]].any()]]
    elif len(x) <= _MOST_TOGETHER or not units:
        stages = [[(np.arange(len(x)), everything)]]
    else:  # the term of a coupled unit is no guide to its own unknowns
        stages = [[(np.flatnonzero(owners < 0), everything)], own if units.exact else []]
    for n, blocks in enumerate(stages):
        if blocks := [block for block in blocks if 0 < len(block[0]) <= _LARGEST_BLOCK]:
            x = _evolve(job.within(str(n)).between(n / len(stages), (n + 1) / len(stages)), surface, search, x, blocks)
    return x


class _Strategy:
    """That of one block of unknowns, in first spreads from the start.

    Left alone, CMA-ES narrows until noise hides all differences, and stalls on a ridge. So its points are tried
    `stretch` times as far from its mean as it asks, which keeps them told apart.
    """

    def __init__(self, count: int, size: int, seed: int) -> None:
        from cmaes import CMA

        bounds = np.tile([-_FARTHEST, _FARTHEST], (max(count, 2), 1))  # it needs two dimensions
        self._cma = CMA(np.zeros(len(bounds)), 1.0, bounds, population_size=size, seed=seed)
        self._count, self._stretch, self._gaps = count, 1.0, list[float]()

    @property
    def mean(self) -> Floats:
        return np.asarray(self._cma.mean[: self._count])

    def ask(self) -> Floats:
        self._asked = np.array([self._cma.ask() for _ in range(self._cma.population_size)])
        self._asked[-1] = self._asked[0]  # the gap between their likelihoods shows the noise
        moves = self._asked[:, : self._count] - self.mean
        self._stretch = max(min(self._stretch, _WIDEST / (moves.std(axis=0).max() + 1e-300)), 1)
        return self.mean + self._stretch * moves

    def tell(self, logliks: Floats) -> None:
        self._cma.tell(list(zip(self._asked, -logliks, strict=True)))
        self._gaps.append(abs(logliks[0] - logliks[-1]))
        noise = np.median(self._gaps[-_GAPS:]) / 0.95
        scatter = np.subtract(*np.quantile(logliks, [0.84, 0.16])) / 2
        self._stretch *= np.clip(min(_SIGNAL * noise, _MOST_SCATTER) / (scatter + 1e-300), 0.3, 3) ** 0.3


def _evolve(job: Job, surface: Surface, search: Search, start: Floats, blocks: list[tuple[Ints, slice]]) -> Floats:
    """Each block of unknowns has a strategy, which is told the likelihood of the block's own units."""
    largest = max(len(columns) for columns, _ in blocks)
    size = 2 * (4 + int(3 * np.log(largest)))  # twice the usual, since the ranks are noisy
    generations = min(search.iterations * min(search.count, 2), 24 + 12 * largest)
    noises = np.array([np.linalg.norm(search.noise[units]) for _, units in blocks])
    share = min((np.median(noises) / _WANTED_NOISE) ** 2, _FILTERS / (size * generations))
    seeds = job.seeds("strategies", len(blocks))
    strategies = [
        _Strategy(len(columns), size, int(seed) >> 32) for (columns, _), seed in zip(blocks, seeds, strict=True)
    ]
    spreads, wanted = _FIRST_SPREAD * search.lengths, np.zeros((size, surface.units), bool)
    moves, means = np.zeros((size, len(start))), np.zeros((generations, len(start)))
    for n in range(generations):
        for (columns, units), strategy in zip(blocks, strategies, strict=True):
            moves[:, columns], wanted[:, units] = strategy.ask(), True
        particles = search.particles_at(max(share, _LEAST_SHARE) * _GROWTH[3 * n // generations])
        own = job.between(n / generations, (n + 1) / generations)
        logliks = logliks_at(own, f"generation-{n}", surface, start + spreads * moves, particles, wanted)["logliks"]
        for (columns, units), strategy in zip(blocks, strategies, strict=True):
            strategy.tell(logliks[:, units].sum(axis=1))
            means[n, columns] = strategy.mean
    last = means[int((1 - _AVERAGED) * generations) :]
    return np.asarray(start + spreads * np.average(last, axis=0, weights=np.arange(1, len(last) + 1)))
