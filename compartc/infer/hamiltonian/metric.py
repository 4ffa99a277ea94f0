"""A normal distribution that stands for one mode of the posterior, and in whose coordinates the chains move.

Its covariance is the geometric mean of that of the draws and the inverse of that of their gradients (Seyboldt, Carlson
and Carpenter 2026, arXiv 2603.18845). For a normal posterior that is exact however the draws lie.
"""

from dataclasses import dataclass

import numpy as np

from compartc.common.arrays import Floats

_MOST_DENSE = 2000  # unknowns; with more, only each one's own scale is fitted
_DOUBT = 0.02  # what the draws must show along a direction, in the metric before, to change it


@dataclass(frozen=True)
class Metric:
    """A point is mean + y @ root, with y standard normal. A diagonal root is a vector."""

    mean: Floats
    root: Floats
    inverse: Floats
    log_volume: float

    @classmethod
    def diagonal(cls, mean: Floats, scales: Floats) -> "Metric":
        stretch, back = (np.diag(each) if len(mean) <= _MOST_DENSE else each for each in (scales, 1 / scales))
        return cls(mean, stretch, back, float(np.log(scales).sum()))

    def stretch(self, y: Floats) -> Floats:
        return y @ self.root if self.root.ndim == 2 else y * self.root

    def shrink(self, offsets: Floats) -> Floats:
        return offsets @ self.inverse if self.root.ndim == 2 else offsets * self.inverse

    def force(self, gradient: Floats) -> Floats:
        """The gradient in y."""
        return gradient @ self.root.T if self.root.ndim == 2 else gradient * self.root

    def log_density(self, z: Floats) -> Floats:
        y = self.shrink(z - self.mean)
        return np.asarray(-0.5 * ((y * y).sum(axis=1) + len(self.mean) * np.log(2 * np.pi)) - self.log_volume)


def _power(matrix: Floats, *exponents: float) -> list[Floats]:
    values, vectors = np.linalg.eigh(matrix)
    values = values.clip(1e-14 * values.max())
    return [(vectors * values**exponent) @ vectors.T for exponent in exponents]


def _own_scales(offsets: Floats, gradients: Floats) -> Floats:
    with np.errstate(all="ignore"):
        scales = ((offsets**2).sum(axis=0) / (gradients**2).sum(axis=0)) ** 0.25
    return np.where(np.isfinite(scales) & (scales > 0), scales, 1)


def fit_metric(z: Floats, gradients: Floats, before: Metric | None) -> Metric:
    """From (steps, chains, unknowns). Only the moves within each chain count, so chains that lie apart do no harm.
    What they do not show stays as it was `before`."""
    count = z.shape[2]
    offsets, slopes = ((values - values.mean(axis=0)).reshape(-1, count) for values in (z, gradients))
    moved, mean = offsets.any(axis=1), z.mean(axis=(0, 1))
    if moved.sum() < 4:
        return before or Metric.diagonal(mean, np.ones(count))
    offsets, slopes = offsets[moved], slopes[moved]
    if before is None or count > _MOST_DENSE:
        before = Metric.diagonal(mean, _own_scales(offsets, slopes))
    if count > _MOST_DENSE:
        return before
    offsets, slopes = before.shrink(offsets), before.force(slopes)
    # One chain in a steep place would otherwise set the metric for all.
    sizes = (offsets**2).sum(axis=1) + (slopes**2).sum(axis=1)
    weights = np.minimum(3 * np.median(sizes) / sizes, 1)[:, None]
    spread, steepness = (values.T @ (weights * values) / len(values) for values in (offsets, slopes))
    doubt = _DOUBT * np.eye(count) * np.sqrt(np.median(spread.diagonal()) * np.median(steepness.diagonal()))
    doubt *= min(1, 4 * count / len(offsets)) * (1 + 10 * (len(offsets) < count))
    half, inverse_half = _power(steepness + doubt, 0.5, -0.5)
    (middle,) = _power(half @ (spread + doubt) @ half, 0.5)
    root, inverse = _power(inverse_half @ middle @ inverse_half, 0.5, -0.5)
    return Metric(
        mean, root @ before.root, before.inverse @ inverse, before.log_volume + float(np.linalg.slogdet(root)[1])
    )
