"""Separate modes of the posterior: the coordinates of each, and which chains lie in which."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.infer.bayes.centring import Centring
from compartc.infer.hamiltonian.density import Places, settings_of
from compartc.infer.hamiltonian.metric import Metric

_VALLEY, _BETWEEN = 3.0, 9  # the fall in log density between two modes, and the points at which it is looked for
_GAP = 1.0  # between two groups of chains, in the ranges that a typical chain of each has covered


@dataclass(frozen=True)
class Mode:
    """It has coordinates of its own, since a hierarchy may be a funnel in one mode and not in another."""

    centring: Centring
    metric: Metric  # of its z


@dataclass(frozen=True)
class Modes:
    """A point belongs to the one whose normal distribution is highest there. `own` has the mode of each row."""

    listed: tuple[Mode, ...]

    def __len__(self) -> int:
        return len(self.listed)

    @cached_property
    def settings(self) -> Floats:
        return np.array([settings_of(mode.centring, len(mode.metric.mean)) for mode in self.listed])

    @cached_property
    def log_volumes(self) -> Floats:
        return np.array([mode.metric.log_volume for mode in self.listed])

    def locate(self, places: Places) -> tuple[Floats, Floats, Floats]:
        """By mode and point: z, the log of the Jacobian of x, and the log density of x under the normal."""
        z, log_jacobians = map(np.array, zip(*(places.to_z(mode.centring) for mode in self.listed), strict=True))
        heights = np.array([mode.metric.log_density(own) for mode, own in zip(self.listed, z, strict=True)])
        return z, log_jacobians, np.nan_to_num(heights - log_jacobians, nan=-np.inf)

    def of(self, places: Places) -> Ints:
        return self.locate(places)[2].argmax(axis=0) if len(self) > 1 else np.zeros(len(places.x), np.int64)

    def each(self, own: Ints, function: Callable[[Metric, Floats], Floats], rows: Floats) -> Floats:
        """Of each row, in its own mode's metric."""
        if len(self) == 1:
            return function(self.listed[0].metric, rows)
        result = np.empty_like(rows)
        for n, mode in enumerate(self.listed):
            result[own == n] = function(mode.metric, rows[own == n])
        return result

    def placed(self, own: Ints, y: Floats) -> Floats:
        return self.each(own, lambda metric, rows: metric.mean + metric.stretch(rows), y)

    def standardised(self, own: Ints, z: Floats) -> Floats:
        return self.each(own, lambda metric, rows: metric.shrink(rows - metric.mean), z)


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
