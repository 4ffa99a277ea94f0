"""Coordinates in which a hierarchy is no funnel.

Where the data say little about an entry, its spread follows the scale of its prior, which may itself be unknown over
orders of magnitude. No mixture fits that. So proposals are made for z = (x - centre) / spread, where centre and spread
are what a normal prior would give after one normal observation. With no weight on that observation this is the
non-centred form, and with much weight the centred one. Any weight leaves the posterior exact.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.infer.likelihood.prior import JointPrior

_PRECISIONS = np.append(0, 2.0 ** np.arange(-6, 5))  # to try, in units of an entry's precision over all the draws
_MOST_FITTED, _MOST_GROUPS = 2000, 12
_CENTRED = 1e6  # a precision in those units, at which the prior has no say


class Hierarchy(Protocol):
    """Where the priors that read other unknowns lie, as in `JointPrior`."""

    def locations_and_scales(self, x: Floats) -> tuple[Ints, Floats, Floats]: ...


@dataclass(frozen=True)
class Centring:
    """The precision and value of each unknown's observation. Without them, z is x."""

    precisions: Floats | None = None
    observed: Floats | None = None

    def _given(self, columns: np.ndarray, location: Floats, scale: Floats) -> tuple[Floats, Floats]:
        assert self.precisions is not None and self.observed is not None
        kept = 1 / (1 + self.precisions[columns] * scale**2)
        return kept * location + (1 - kept) * self.observed[columns], scale * np.sqrt(kept)

    def to_z(self, prior: Hierarchy, x: Floats) -> tuple[Floats, Floats]:
        """Also, by point, the log of the Jacobian of x with respect to z."""
        if self.precisions is None:
            return x, np.zeros(len(x))
        z, (columns, location, scale) = x.copy(), prior.locations_and_scales(x)
        centre, spread = self._given(columns, location, scale)
        z[:, columns] = (x[:, columns] - centre) / spread
        return z, np.log(spread).sum(axis=1)

    def to_x(self, prior: JointPrior, z: Floats) -> tuple[Floats, Floats]:
        """With the same Jacobian."""
        log_jacobian = np.zeros(len(z))
        if self.precisions is None:
            return z, log_jacobian

        def place(columns: np.ndarray, location: Floats, scale: Floats) -> Floats:
            centre, spread = self._given(columns, location, scale)
            log_jacobian[:] += np.log(spread).sum(axis=1)
            return centre + spread * z[:, columns]

        return prior.from_the_top(z, place), log_jacobian


def not_centred(count: int) -> Centring:
    return Centring(np.zeros(count), np.zeros(count))


def fit_centring(prior: JointPrior, x: Floats) -> Centring:
    """If a normal distribution fits all of x better than it fits z, nothing is changed."""
    if not prior.is_hierarchical:
        return Centring()
    found = by_entry(prior, x := x[:: len(x) // _MOST_FITTED + 1])
    return found if entropy(found, prior, x) < entropy(Centring(), prior, x) - 0.1 else Centring()


def by_entry(prior: Hierarchy, x: Floats) -> Centring:
    """Each entry takes the precision under which a normal distribution fits its z best."""
    columns, location, scale = prior.locations_and_scales(x)
    own, (precisions, observed), least = x[:, columns], np.zeros((2, x.shape[1])), np.full(len(columns), np.inf)
    with np.errstate(all="ignore"):
        for precision in _PRECISIONS[:, None] / own.var(axis=0):
            kept = 1 / (1 + precision * scale**2)
            value = np.nan_to_num((own - kept * location).sum(axis=0) / (1 - kept).sum(axis=0), posinf=0, neginf=0)
            spread = scale * np.sqrt(kept)
            z = (own - kept * location - (1 - kept) * value) / spread
            own_entropy = np.log(z.std(axis=0)) + np.log(spread).mean(axis=0)
            better = own_entropy < least
            least[better] = own_entropy[better]
            precisions[columns[better]], observed[columns[better]] = precision[better], value[better]
    return Centring(precisions, observed)


def entropy(centring: Centring, prior: Hierarchy, x: Floats) -> float:
    """Of the normal distribution of z that fits these draws, as a distribution of x. The lower, the better it fits."""
    with np.errstate(all="ignore"):
        z, log_jacobian = centring.to_z(prior, x)
        correlations = np.atleast_2d(np.corrcoef(z.T))
        if not np.isfinite(correlations).all() or np.linalg.matrix_rank(correlations, hermitian=True) < z.shape[1]:
            return np.nan
        return float(np.linalg.slogdet(correlations)[1] / 2 + np.log(z.std(axis=0)).sum() + log_jacobian.mean())


def best_centring(prior: Hierarchy, x: Floats, before: Centring, groups: list[str]) -> Centring:
    """Group by group of the entries, the best of centred, not centred and `by_entry`. That looks at each entry alone,
    and so misjudges a walk, whose steps the data tie together. It is `before` unless another is clearly better."""
    best = fitted = by_entry(prior, x)
    if len(x) <= 2 * x.shape[1]:
        return fitted
    least, names = entropy(best, prior, x), np.array(groups)
    shifted = list(dict.fromkeys(names[prior.locations_and_scales(x)[0]]))
    for own in [names == name for name in shifted] if len(shifted) <= _MOST_GROUPS else [np.isin(names, shifted)]:
        for precisions in (np.zeros(x.shape[1]), _CENTRED / (x.var(axis=0) + 1e-200)):
            assert best.precisions is not None and best.observed is not None
            other = Centring(np.where(own, precisions, best.precisions), np.where(own, x.mean(axis=0), best.observed))
            if (found := entropy(other, prior, x)) < least:
                best, least = other, found
    return before if entropy(before, prior, x) < least + 0.05 + 0.003 * x.shape[1] else best
