"""The joint prior of the estimated entries, with every other parameter fixed."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.infer.likelihood.unknowns import Scale, Unknown
from compartc.ir.model import CheckedModel, Prior
from compartc.ir.priors import FAMILIES, prior_arguments, prior_depths
from compartc.run.arguments.parameters import ParameterSets


class _Part:
    """Some entries of one parameter."""

    def __init__(self, model: CheckedModel, prior: Prior, columns: Ints, unknowns: list[Unknown]) -> None:
        self.prior, self.columns = prior, columns
        self.family = FAMILIES[prior.draw.distribution.name]
        self.offsets = np.array([unknowns[column].offset for column in columns])
        self.low, self.high = unknowns[columns[0]].scale.low, unknowns[columns[0]].scale.high
        self.reads = model.names_used(*prior.draw.arguments)
        self.is_fixed = not self.reads & {unknown.parameter for unknown in unknowns}
        self.arguments = prior_arguments(model, prior, self.offsets)
        self.name = prior.draw.distribution.name

    def law(self, arguments: list[Floats]) -> tuple[Any, tuple[Any, ...]]:
        from scipy import stats

        name, given = self.family.scipy(*arguments)
        return getattr(stats, name), given

    def _tails(self, arguments: list[Floats]) -> tuple[np.ndarray, Floats, Floats]:
        """Whether the range lies in the upper half, and the chances beyond its ends on that side, which keep digits."""
        law, given = self.law(arguments)
        below = law.cdf(self.low, *given)
        upper = below > 0.5
        return (
            upper,
            np.where(upper, law.sf(self.high, *given), below),
            np.where(upper, law.sf(self.low, *given), law.cdf(self.high, *given)),
        )

    def log_density(self, x: Floats, arguments: list[Floats]) -> Floats:
        low, high = self.family.support(*arguments)
        if self.name in ("normal", "lognormal"):  # the usual levels of a hierarchy, for which SciPy is slow
            whole = self.family.kernel(x, *arguments) - np.log(arguments[1]) - np.log(2 * np.pi) / 2
        else:
            law, given = self.law(arguments)
            whole = law.logpdf(x, *given)
        if np.all(self.low <= low) and np.all(high <= self.high):
            return np.asarray(whole)
        _, least, most = self._tails(arguments)
        return np.where(most > least, whole - np.log(most - least), -np.inf)

    def location_and_scale(self, arguments: list[Floats], logged: bool) -> tuple[Floats, Floats]:
        """Roughly, and on the sampler's scale."""
        from scipy.special import digamma

        first, last = arguments[0], arguments[-1]
        match self.name:
            case "lognormal":
                return first, last
            case "gamma":
                return digamma(first) + np.log(last), np.sqrt(1 / first + 1 / first**2)
            case "exponential":
                return -np.log(first), np.ones_like(first)
            case "beta":
                return digamma(first) - digamma(last), np.sqrt(sum(1 / shape + 1 / shape**2 for shape in arguments))
            case "loguniform":
                return np.log(first * last) / 2, np.log(last / first)
        location, scale = ((first + last) / 2, last - first) if self.name == "uniform" else arguments[-2:]
        if not logged:
            return location, scale
        size = np.hypot(np.maximum(location, 0), scale)
        return np.log(size), scale / size

    def quantiles(self, levels: Floats, arguments: list[Floats]) -> Floats:
        (law, given), (upper, least, most) = self.law(arguments), self._tails(arguments)
        chances = least + levels * (most - least)
        values = (
            np.where(upper, law.isf(chances, *given), law.ppf(chances, *given))
            if upper.any()
            else law.ppf(chances, *given)
        )
        return np.where(most > least, np.clip(values, self.low, self.high), np.nan)


class JointPrior:
    """Values are (sets, unknowns) on the natural scale. The sampler works with `x`.

    That is the log of what cannot be negative, since ridges are mostly products, which it makes straight. A logit
    would bend them again, so a proposal beyond a bound is just rejected, at no cost. Only a beta prior, which can be
    infinite at 1, takes the logit.
    """

    def __init__(
        self, model: CheckedModel, priors: Mapping[str, Prior], unknowns: list[Unknown], base: ParameterSets
    ) -> None:
        self.model, self.priors, self.unknowns, self.base = model, priors, unknowns, base
        depths, names = prior_depths(model, priors), [unknown.parameter for unknown in unknowns]

        def grouped(keys: list[tuple[int, str]]) -> list[_Part]:
            return [
                _Part(model, priors[key[1]], np.flatnonzero([own == key for own in keys]), unknowns)
                for key in sorted(set(keys))
            ]

        self._parts = grouped([(0, name) for name in names])
        self._levels = grouped([(depths.get((u.parameter, u.offset), 0), u.parameter) for u in unknowns])
        self.is_hierarchical = not all(part.is_fixed for part in self._parts)
        self._read = {name for part in self._parts for name in part.reads}
        self.lows, self.highs = np.empty((2, len(unknowns)))
        self._logit = np.zeros(len(unknowns), bool)
        self._fixed: dict[_Part, tuple[list[Floats], Floats]] = {}
        with np.errstate(all="ignore"):
            for part in self._parts:
                self._prepare(part)
        logged = self.lows >= 0
        self.scale = Scale(np.where(logged, 0, -np.inf), np.where(logged & self._logit, 1, np.inf))

    def _prepare(self, part: _Part) -> None:
        arguments = part.arguments(self.base.values)
        widest = {} if part.is_fixed else {"uniform": (-np.inf, np.inf), "loguniform": (0, np.inf)}
        low, high = widest.get(part.name, part.family.support(*arguments))
        self.lows[part.columns], self.highs[part.columns] = np.maximum(low, part.low), np.minimum(high, part.high)
        self._logit[part.columns] = part.family.distribution.name == "beta" and (
            not part.is_fixed or arguments[1][0] < 1
        )
        if part.is_fixed:  # SciPy is asked once, for the constant, since each call to it is slow
            inside = np.clip(part.quantiles(np.array(0.5), arguments), *self._ends(part.columns))
            self._fixed[part] = arguments, part.log_density(inside, arguments) - part.family.kernel(inside, *arguments)

    def _ends(self, columns: Any = slice(None)) -> tuple[Floats, Floats]:
        """The least and greatest values strictly inside."""
        low, high = self.lows[columns], self.highs[columns]
        return np.where(low == 0, 1e-300, np.nextafter(low, high)), np.where(
            high == 0, -1e-300, np.nextafter(high, low)
        )

    def without_weight(self) -> list[Prior]:
        """The priors whose range lies too far out in a tail for their total there to be a number."""
        return [part.prior for part, (_, constant) in self._fixed.items() if not np.isfinite(constant).all()]

    def beyond_numbers(self, values: Floats) -> list[str]:
        """The entries whose draws run on to where a double rounds to 0, or to 1 under a beta prior."""
        close = ((self.lows == 0) & (values < 1e-280)) | (self._logit & (values > 1 - 1e-13))
        return [self.unknowns[column].name for column in np.flatnonzero(close.mean(axis=0) > 0.002)]

    def _parameters(self, values: Floats) -> dict[str, Floats]:
        found = {name: value for name, value in self.base.values.items() if name in self._read}
        for part in (part for part in self._parts if part.prior.name in found):
            found[part.prior.name] = np.repeat(found[part.prior.name], len(values), axis=0)
            self._put(found, part, values[:, part.columns])
        return found

    @staticmethod
    def _put(parameters: dict[str, Floats], part: _Part, own: Floats) -> None:
        if part.prior.name in parameters:
            parameters[part.prior.name].reshape(len(own), -1)[:, part.offsets] = own

    def draw(self, count: int, generator: np.random.Generator) -> Floats:
        """NaN where the draws above it make a prior improper."""
        values = np.zeros((count, len(self.unknowns)))
        parameters = self._parameters(values)
        with np.errstate(all="ignore"):
            for part in self._levels:
                drawn = part.quantiles(generator.random((count, len(part.columns))), part.arguments(parameters))
                values[:, part.columns] = np.clip(drawn, *self._ends(part.columns))
                self._put(parameters, part, values[:, part.columns])
        return values

    def _location_and_scale(self, part: _Part, parameters: dict[str, Floats]) -> tuple[Floats, Floats]:
        return part.location_and_scale(part.arguments(parameters), self.lows[part.columns[0]] >= 0)

    def locations_and_scales(self, x: Floats) -> tuple[Ints, Floats, Floats]:
        """The columns whose priors read other unknowns, and where in x those priors lie, as (sets, columns)."""
        parameters, below = self._parameters(self.to_natural(x)[0]), [p for p in self._parts if not p.is_fixed]
        location, scale = np.zeros((2, *x.shape))
        with np.errstate(all="ignore"):
            for part in below:
                location[:, part.columns], scale[:, part.columns] = self._location_and_scale(part, parameters)
        columns = np.concatenate([part.columns for part in below])
        return columns, location[:, columns], scale[:, columns]

    def from_the_top(self, start: Floats, place: Callable[[Ints, Floats, Floats], Floats]) -> Floats:
        """`start`, with those columns replaced level by level with what `place` makes of their location and scale."""
        x, parameters = start.copy(), self._parameters(self.to_natural(start)[0])
        with np.errstate(all="ignore"):
            for part in (part for part in self._levels if not part.is_fixed):
                x[:, part.columns] = place(part.columns, *self._location_and_scale(part, parameters))
                own = Scale(self.scale.low[part.columns], self.scale.high[part.columns])
                self._put(parameters, part, own.to_natural(x[:, part.columns]))
        return x

    def log_density(self, values: Floats) -> Floats:
        total = np.zeros(len(values))
        parameters = self._parameters(values) if self.is_hierarchical else {}
        with np.errstate(all="ignore"):
            for part in self._parts:
                x = values[:, part.columns]
                if part.is_fixed:
                    total += (part.family.kernel(x, *self._fixed[part][0]) + self._fixed[part][1]).sum(axis=1)
                else:
                    total += part.log_density(x, part.arguments(parameters)).sum(axis=1)
        inside = ((values > self.lows) & (values < self.highs)).all(axis=1)
        return np.where(inside & np.isfinite(total), total, -np.inf)

    def unbounded(self, values: Floats, widest: float) -> Floats:
        """The x of adjoint/priors.py, which has no bounds to step over. A logarithm or a logit is cut at `widest`."""
        x, parameters = np.empty_like(values), self._parameters(values)
        with np.errstate(all="ignore"):
            for part in self._parts:
                low, high = part.family.support(*part.arguments(parameters))
                own, low, high = values[:, part.columns], np.maximum(low, part.low), np.minimum(high, part.high)
                scale = Scale(np.log(low), np.log(high)) if part.name == "loguniform" else Scale(low, high)
                own = scale.to_search(np.log(own) if part.name == "loguniform" else own)
                x[:, part.columns] = np.where(scale.is_natural, own, own.clip(-widest, widest))
        return x

    def to_natural(self, x: Floats) -> tuple[Floats, Floats]:
        """The values, and by set the log of the Jacobian."""
        with np.errstate(all="ignore"):
            return self.scale.to_natural(x), self.scale.log_slope(x).sum(axis=1)
