"""What replicated filters say together: their mean likelihood, and which of several estimates is best."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from compartc.common.arrays import Floats

AGREEMENT = 2.0  # log likelihood units, about the width of a 95% interval
_NOISY = 1.0  # a filter's standard deviation, above which the luckiest of a few decides their mean likelihood


def log_mean_exp(logliks: Floats) -> tuple[float, float]:
    """The log of the mean likelihood, and its standard error by the jackknife. One value gives none: NaN."""
    count, top = len(logliks), float(logliks.max())
    if top == -np.inf or count == 1:
        return top, float("nan")
    before = np.logaddexp.accumulate(np.append(-np.inf, logliks[:-1]))
    after = np.logaddexp.accumulate(np.append(-np.inf, logliks[:0:-1]))[::-1]
    without = np.logaddexp(before, after)
    error = float(np.sqrt(count - 1) * without.std()) if np.isfinite(without).all() else float("inf")
    return top + float(np.log(np.exp(logliks - top).mean())), error


def average(logliks: Floats, *, noisy: bool) -> tuple[float, float]:
    """From (replicates, units) to the log likelihood and its standard error. Each unit is averaged on its own."""
    means, errors = np.array([log_mean_exp(unit) for unit in logliks.T]).T
    return float(means.sum()), float(np.sqrt((errors**2).sum())) if noisy else 0.0


@dataclass(frozen=True)
class Ranking:
    logliks: Floats
    errors: Floats
    noise: float  # the standard error of an estimate near the top

    @property
    def order(self) -> list[int]:
        return np.argsort(-self.logliks, kind="stable").tolist()

    @property
    def margin(self) -> float:
        """The difference between two estimates that chance can explain."""
        return 2 * np.sqrt(2) * self.noise

    def within(self, distance: float) -> NDArray[np.bool_]:
        return np.isfinite(self.logliks) & (self.logliks >= self.logliks.max() - distance)

    @property
    def agreeing(self) -> NDArray[np.bool_]:
        return self.within(AGREEMENT + self.margin)


def rank(replicates: list[Floats]) -> Ranking:
    """From each estimate's log likelihoods. One alone is exact, or is minus infinity."""
    logliks, errors = np.array([log_mean_exp(values) if len(values) > 1 else (values[0], 0) for values in replicates]).T
    sound = np.array([len(values) > 1 and np.isfinite(values).all() for values in replicates])
    if not sound.any():
        return Ranking(logliks, errors, 0.0)
    means, variances, counts = np.array(
        [(replicates[n].mean(), replicates[n].var(ddof=1), len(replicates[n])) for n in np.flatnonzero(sound)]
    ).T
    # A few filters give a poor variance, so those near the top pool theirs. A poor estimate's would be far larger.
    top = means.argmax()
    near = means >= means[top] - AGREEMENT - 3 * np.sqrt(variances[top])
    variance = np.average(variances[near], weights=counts[near] - 1)
    if variance > _NOISY**2:
        # The mean of the logarithms is much the steadier. It lies too low, by about the same for all near the top.
        logliks[sound] = means + np.mean((logliks[sound] - means)[near])
        errors[sound] = np.sqrt(np.where(near, variance, variances) / counts)
    return Ranking(logliks, errors, float(np.sqrt(variance / counts[near].min())))
