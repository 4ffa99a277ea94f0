"""Separate modes of the posterior: which chains lie in each, and the move that takes a chain from one to another."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.infer.bayes.mixture import log_sum_exp
from compartc.infer.hamiltonian.metric import Metric

_VALLEY, _BETWEEN = 3.0, 9  # the fall in log density between two modes, and the points at which it is looked for
_GAP = 1.0  # between two groups of chains, in the ranges that a typical chain of each has covered


@dataclass(frozen=True)
class Modes:
    """A point belongs to the one whose normal distribution is highest there."""

    metrics: tuple[Metric, ...]

    def __len__(self) -> int:
        return len(self.metrics)

    def of(self, z: Floats) -> Ints:
        if len(self) == 1:
            return np.zeros(len(z), np.int64)
        return np.nan_to_num([metric.log_density(z) for metric in self.metrics], nan=-np.inf).argmax(axis=0)

    def each(self, modes: Ints, function: Callable[[Metric, Floats], Floats], rows: Floats) -> Floats:
        """Of each row, in its own mode's metric."""
        if len(self) == 1:
            return function(self.metrics[0], rows)
        result = np.empty_like(rows)
        for n, metric in enumerate(self.metrics):
            result[modes == n] = function(metric, rows[modes == n])
        return result

    def placed(self, modes: Ints, y: Floats) -> Floats:
        return self.each(modes, lambda metric, own: metric.mean + metric.stretch(own), y)

    def log_density(self, z: Floats) -> Floats:
        """Of their even mixture."""
        return np.asarray(log_sum_exp(np.array([metric.log_density(z) for metric in self.metrics])) - np.log(len(self)))

    def jump(self, z: Floats, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """The same place in another mode, and the log of that move's Jacobian. It is minus infinity if the place
        belongs to a third, from which the move would not lead back."""
        own, volumes = self.of(z), np.array([metric.log_volume for metric in self.metrics])
        other = (own + generator.integers(1, len(self), len(z))) % len(self)
        there = self.placed(other, self.each(own, lambda metric, rows: metric.shrink(rows - metric.mean), z))
        return there, np.where(self.of(there) == other, volumes[other] - volumes[own], -np.inf)


def separate_groups(z: Floats, log_density: Callable[[Floats], Floats]) -> list[Ints]:
    """Of the chains of (steps, chains, unknowns). Slow chains leave gaps too, so there must also be a valley."""
    from scipy.sparse.csgraph import connected_components

    if len(groups := _with_gaps(z)) == 1:
        return groups
    centres, (first, second) = (
        np.array([z[:, chains].mean(axis=(0, 1)) for chains in groups]),
        np.triu_indices(len(groups), 1),
    )
    shares = np.linspace(0, 1, _BETWEEN)[:, None, None]
    lines = centres[first] + shares * (centres[second] - centres[first])
    heights = log_density(lines.reshape(-1, z.shape[2])).reshape(_BETWEEN, -1)
    sides = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    is_joined = np.zeros((len(groups), len(groups)), bool)
    is_joined[first, second] = (heights >= sides - _VALLEY).all(axis=0)
    count, labels = connected_components(is_joined, directed=False)
    return [
        np.sort(np.concatenate([g for g, own in zip(groups, labels, strict=True) if own == n])) for n in range(count)
    ]


def _with_gaps(z: Floats) -> list[Ints]:
    """Two groups have a gap where, in some coordinate, no chain's range comes near to bridging them."""
    lows, highs, found, pending = z.min(axis=0), z.max(axis=0), [], [np.arange(z.shape[1])]
    for chains in pending:
        order = chains[np.argsort(lows[chains], axis=0)]
        low, high = (np.take_along_axis(ends, order, axis=0) for ends in (lows, highs))
        below = np.arange(1, len(chains))[:, None]
        lower = np.cumsum(high - low, axis=0)[:-1]
        typical = (lower / below + ((high - low).sum(axis=0) - lower) / (len(chains) - below)) / 2
        gaps = (low[1:] - np.maximum.accumulate(high, axis=0)[:-1]) / (typical + 1e-300)
        if len(chains) > 1 and gaps.max() > _GAP:
            place, column = np.unravel_index(gaps.argmax(), gaps.shape)
            pending += np.split(order[:, column], [int(place) + 1])
        else:
            found.append(np.sort(chains))
    return found
