"""Every distribution and kind of noise. The C of each is in runtime_c/distributions."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray

from compartc.common.arrays import Floats
from compartc.ir.expressions import ONE, ZERO, Expr, Number, apply

_LARGEST_COUNT = 2.0**53


@dataclass(frozen=True)
class ArgumentDomain:
    """The interval that an argument must lie in. As a string it completes "it must be"."""

    low: float
    high: float
    open_low: bool = False
    open_high: bool = False

    @property
    def signed(self) -> bool:
        """Whether the argument may have either sign."""
        return self.low < 0 < self.high

    def contains(self, values: Floats) -> NDArray[np.bool_]:
        above = values > self.low if self.open_low else values >= self.low
        return above & (values < self.high if self.open_high else values <= self.high)

    def __str__(self) -> str:
        if self.high < inf:
            return f"between {_written(self.low)} and {_written(self.high)}"
        if self.low == -inf:
            return "finite" if self.open_low else "a number below infinity"
        return f"{'finite and ' * self.open_high}{'above' if self.open_low else 'at least'} {_written(self.low)}"


def _written(end: float) -> str:
    return "2^53" if end == _LARGEST_COUNT else f"{end:g}".replace("e+0", "e")


FINITE = ArgumentDomain(-inf, inf, open_low=True, open_high=True)
POSITIVE = ArgumentDomain(0, inf, open_low=True, open_high=True)
PROBABILITY = ArgumentDomain(0, 1)
_POSITIVE_OR_INFINITE = ArgumentDomain(0, inf, open_low=True)
_AT_LEAST_0 = ArgumentDomain(0, inf, open_high=True)
_BELOW_INFINITY = ArgumentDomain(-inf, inf, open_high=True)
_COUNT = ArgumentDomain(0, _LARGEST_COUNT)


@dataclass(frozen=True)
class Distribution:
    name: str
    arguments: dict[str, ArgumentDomain]
    c_name: str  # R's name without its r or d, as generated C calls it
    mean: Callable[..., Expr]  # of the arguments; for one that may have none, its centre
    discrete: bool = False
    signed: bool = False  # whether a draw can be negative


def _first(mean: Expr, *_: Expr) -> Expr:
    return mean


def _product(first: Expr, second: Expr, *_: Expr) -> Expr:
    return apply("*", first, second)


def _lognormal_mean(meanlog: Expr, sdlog: Expr) -> Expr:
    return apply("exp", apply("+", meanlog, apply("/", apply("*", sdlog, sdlog), Number(2.0))))


def _second(_: Expr, location: Expr, *__: Expr) -> Expr:
    return location


def _reciprocal(rate: Expr) -> Expr:
    return apply("/", ONE, rate)


def _middle(low: Expr, high: Expr) -> Expr:
    return apply("/", apply("+", low, high), Number(2.0))


def _loguniform_mean(low: Expr, high: Expr) -> Expr:
    mean = apply("/", apply("-", high, low), apply("log", apply("/", high, low)))
    return apply("if", apply(">", high, low), mean, low)


def _beta_mean(a: Expr, b: Expr) -> Expr:
    return apply("/", a, apply("+", a, b))


def _one(*_: Expr) -> Expr:
    return ONE


def _zero() -> Expr:
    return ZERO


# The means are named functions, since a model is pickled for other processes.
DISTRIBUTIONS = {
    distribution.name: distribution
    for distribution in (
        Distribution("poisson", {"mean": _COUNT}, "pois", _first, discrete=True),
        Distribution("binomial", {"size": _COUNT, "prob": PROBABILITY}, "binom", _product, discrete=True),
        Distribution(
            "negative_binomial", {"mean": _COUNT, "size": _POSITIVE_OR_INFINITE}, "nbinom_mu", _first, discrete=True
        ),
        Distribution(
            "beta_binomial",
            {"size": _COUNT, "prob": PROBABILITY, "concentration": _POSITIVE_OR_INFINITE},
            "betabinom",
            _product,
            discrete=True,
        ),
        Distribution("normal", {"mean": FINITE, "sd": _AT_LEAST_0}, "norm", _first, signed=True),
        Distribution("lognormal", {"meanlog": _BELOW_INFINITY, "sdlog": _AT_LEAST_0}, "lnorm", _lognormal_mean),
        Distribution("gamma", {"shape": _AT_LEAST_0, "scale": _AT_LEAST_0}, "gamma", _product),
        # Its mean is taken before the rounding and the cut at 0. The runtime adds up the true one.
        Distribution("rounded_normal", {"mean": FINITE, "sd": _AT_LEAST_0}, "roundnorm", _first, discrete=True),
    )
}

# Those of random quantities, which are also those of priors.
RANDOM = {
    distribution.name: distribution
    for distribution in (
        *(DISTRIBUTIONS[name] for name in ("normal", "lognormal", "gamma")),
        Distribution("exponential", {"rate": POSITIVE}, "exp", _reciprocal),
        Distribution("uniform", {"low": FINITE, "high": FINITE}, "unif", _middle, signed=True),
        Distribution("loguniform", {"low": POSITIVE, "high": POSITIVE}, "logunif", _loguniform_mean),
        Distribution("beta", {"a": POSITIVE, "b": POSITIVE}, "beta", _beta_mean),
        Distribution("cauchy", {"location": FINITE, "scale": POSITIVE}, "cauchy", _first, signed=True),
        Distribution(
            "student_t", {"df": POSITIVE, "location": FINITE, "scale": POSITIVE}, "student", _second, signed=True
        ),
    )
}

NOISES = {
    noise.name: noise
    for noise in (
        Distribution("gamma_noise", {"sigma": _AT_LEAST_0}, "gammawn", _one),
        Distribution("brownian", {}, "brownian", _zero, signed=True),
    )
}

# Reporting delays, in the order of runtime_c/api.h, with the arguments for which their tables are accurate.
DELAYS = {
    "gamma": {"shape": ArgumentDomain(0.001, 1e6), "scale": POSITIVE},
    "lognormal": {"meanlog": ArgumentDomain(-100, 100), "sdlog": ArgumentDomain(0.001, 5)},
}

OBSERVATION_OPTIONS = {"zero_inflation": PROBABILITY, "floor": _AT_LEAST_0}
