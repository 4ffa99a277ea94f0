"""Priors and random quantities on a tape: from unbounded coordinates to values, and the log density of the former.

A value is a function of x, which is its logarithm or logit where it has bounds. Where a distribution's place or width
is itself unknown, x is in turn a function of z, as in infer/bayes/centring.py.
"""

import math
from dataclasses import dataclass

import numpy as np

from compartc.adjoint import functions
from compartc.adjoint.functions import exp, lgamma, log, log1p, select, sqrt
from compartc.adjoint.tape import Operand, Tape, Traced, replaced, side_by_side, together, total
from compartc.common.arrays import Ints

_SUPPORTS = {"lognormal": (0, math.inf), "gamma": (0, math.inf), "beta": (0, 1)}
_LEAST_SPREAD = 1e-9  # of the mean. It stands for a spread that some values make 0, so that x still tells z


@dataclass(frozen=True)
class _Value:
    """Its logarithm, and that of 1 less it, keep their digits where the value is within rounding of a bound."""

    natural: Traced
    log_slope: Traced
    logarithm: Traced | None = None
    log_complement: Traced | None = None

    def log(self) -> Traced:
        return self.logarithm or log(self.natural)


def _is(bound: Operand, number: float) -> bool:
    return not isinstance(bound, Traced) and bound == number


def _bounded(x: Traced, low: Operand, high: Operand) -> _Value:
    if _is(high, math.inf):
        return _Value(x, 0 * x) if _is(low, -math.inf) else _Value(low + exp(x), x, x if _is(low, 0) else None)
    if _is(low, -math.inf):
        return _Value(high - exp(x), x)
    span = 0 * x + (high - low)
    above, below = (log(span) - functions.log_add_exp(0.0, side) for side in (-x, x))
    natural = functions.minimum(low + exp(above), high)
    return _Value(natural, above + below - log(span), above if _is(low, 0) else None, below if _is(high, 1) else None)


def _log_density(family: str, value: _Value, arguments: list[Traced]) -> Traced:
    first, last = arguments[0], arguments[-1]
    match family:
        case "normal" | "lognormal":
            x = value.natural if family == "normal" else value.log()
            z = (x - first) / last
            return -0.5 * (z * z) - (log(last) + 0.5 * math.log(2 * math.pi)) - x * float(family == "lognormal")
        case "gamma":
            return (first - 1.0) * value.log() - value.natural / last - (lgamma(first) + first * log(last))
        case "beta":
            kernel = (first - 1.0) * value.log() + (last - 1.0) * (value.log_complement or log1p(-value.natural))
            return kernel + (lgamma(first + last) - lgamma(first) - lgamma(last))
    z, half = (value.natural - arguments[1]) / last, (first + 1.0) / 2
    return lgamma(half) - lgamma(first / 2) - log(last * sqrt(math.pi * first)) - half * log1p(z * z / first)


def _tail(family: str, bound: float, arguments: list[Traced], above: bool) -> Traced:
    first, last, sign = arguments[0], arguments[-1], 1.0 if above else -1.0
    if bound in _SUPPORTS.get(family, (-math.inf, math.inf)):
        return 0 * first + float(above == (bound <= 0))
    match family:
        case "normal" | "lognormal":
            return exp(
                functions.normal_tail(sign * ((bound if family == "normal" else math.log(bound)) - first) / last)
            )
        case "gamma":
            return exp(functions.gamma_tail(first, bound / last, above=above))
        case "beta":
            return exp(functions.beta_tail(first, last, bound, above=above))
    z = sign * (bound - arguments[1]) / last
    beyond = 0.5 * exp(functions.beta_tail(first / 2, 0.5, first / (first + z * z), above=False))
    return select(functions.less(0.0, z), beyond, 1.0 - beyond)


def _log_mass(family: str, low: float, high: float, arguments: list[Traced]) -> Traced:
    """From the tails on the side where they keep their digits."""
    below = _tail(family, low, arguments, False)
    upper = _tail(family, low, arguments, True) - _tail(family, high, arguments, True)
    return log(select(functions.less(0.5, below), upper, _tail(family, high, arguments, False) - below))


def _location_and_scale(family: str, low: float, high: float, arguments: list[Traced]) -> tuple[Operand, Operand]:
    """Roughly, and of x. Any choice leaves the posterior exact."""

    def digamma(x: Traced) -> Traced:
        return log(x + 0.5) - 1.0 / x

    def trigamma(x: Traced) -> Traced:
        return (1.0 + 1.0 / x) / x

    first, last = arguments[0], arguments[-1]
    if family == "beta":
        return digamma(first) - digamma(last), sqrt(trigamma(first) + trigamma(last))
    if math.isfinite(low) and math.isfinite(high) and family not in _SUPPORTS:
        share = functions.minimum(functions.maximum((arguments[-2] - low) / (high - low), 0.0), 1.0)
        width = last / (high - low)
        above, below = sqrt(share * share + width * width), sqrt((1.0 - share) * (1.0 - share) + width * width)
        return log(above / below), width / above + width / below
    shift = math.log(high - low) if math.isfinite(high - low) else 0
    if family == "lognormal":
        return first - shift, last
    if family == "gamma":
        return digamma(first) + log(last) - shift, sqrt(trigamma(first))
    if math.isinf(low) and math.isinf(high):
        return arguments[-2], last
    inside = functions.maximum(arguments[-2] - low if math.isfinite(low) else high - arguments[-2], 0.0)
    size = sqrt(inside * inside + last * last)
    return log(size), last / size


class Coordinates:
    """The tape's inputs are z, the centring's precisions, its observed values, and last 1 if z is just x."""

    def __init__(self, tape: Tape, count: int) -> None:
        self.tape, self.count = tape, count
        self._parts: list[tuple[Ints, list[Traced]]] = []
        self._log_densities: list[Traced] = []
        self.is_shifted = np.zeros(count, bool)  # by coordinate, whether z may differ from x

    def draw(self, family: str, arguments: list[Traced], columns: Ints, low: float, high: float) -> Traced:
        """The values of these coordinates, from a distribution that is cut to a range."""
        arguments = together(*arguments, np.zeros(len(columns)))[:-1]
        one = 0 * arguments[0] + 1.0
        if family == "exponential":
            family, arguments = "gamma", [one, 1.0 / arguments[0]]
        elif family == "cauchy":
            family, arguments = "student_t", [one, *arguments]
        elif family in ("uniform", "loguniform"):
            return self._even(arguments, columns, low, high, logged=family == "loguniform")
        is_fixed = (arguments[-1].slots == 0) & (arguments[-1].weights == 0) & (family in ("normal", "lognormal"))
        arguments[-1] += 1.0 * is_fixed  # a coordinate with no spread is drawn all the same, and is not used
        if family in ("normal", "lognormal") and arguments[-1].slots.any():
            least = _LEAST_SPREAD * functions.maximum(arguments[0], -arguments[0]) + 1e-100
            arguments[-1] = select(functions.equal(arguments[-1], 0.0), least, arguments[-1])
        support = _SUPPORTS.get(family, (-math.inf, math.inf))
        low, high = max(low, support[0]), min(high, support[1])
        location, scale = together(*_location_and_scale(family, low, high, arguments), one)[:2]
        value = _bounded(x := self._centred(columns, location, scale), low, high)
        self._log_densities += [_log_density(family, value, arguments), value.log_slope]
        if (low, high) != support:
            self._log_densities.append(-_log_mass(family, low, high, arguments))
        natural = value.natural
        if is_fixed.any():
            natural = select(
                self.tape.constant(is_fixed), arguments[0] if family == "normal" else exp(arguments[0]), natural
            )
        self._parts.append((columns, [natural, x, location, scale]))
        return natural

    def _even(self, arguments: list[Traced], columns: Ints, low: float, high: float, *, logged: bool) -> Traced:
        """x is the logit of the share of the way between the ends, wherever those are."""
        first = functions.maximum(arguments[0], low) if math.isfinite(low) else arguments[0]
        last = functions.minimum(arguments[1], high) if math.isfinite(high) else arguments[1]
        ends, x = [log(end) if logged else end for end in (first, last)], self.tape.inputs.columns(columns)
        share = _bounded(x, 0, 1)
        value = ends[0] + share.natural * (ends[1] - ends[0])
        natural = functions.maximum(functions.minimum(exp(value) if logged else value, last), first)
        self._log_densities += [share.log_slope, functions.required(functions.less(first, last, or_equal=True))]
        self._parts.append((columns, [natural, x, 0 * x, 0 * x + 1.8]))
        return natural

    def _centred(self, columns: Ints, location: Traced, scale: Traced) -> Traced:
        inputs, moves = self.tape.inputs, ((location.slots != 0) | (scale.slots != 0))[0]
        self.is_shifted[columns] = moves
        z, precision, observed = (inputs.columns(columns[moves] + n * self.count) for n in range(3))
        location, scale, is_plain = location.columns(moves), scale.columns(moves), inputs.columns([-1])
        kept = 1.0 / (1.0 + precision * (scale * scale))
        spread = scale * sqrt(kept)
        self._log_densities.append(select(is_plain, 0.0, log(spread)))
        shifted = select(is_plain, z, observed + kept * (location - observed) + spread * z)
        return replaced(inputs.columns(columns), moves, shifted)

    def outputs(self) -> Traced:
        """The log density of z, and then for all coordinates in turn: the values, x, its location and its scale."""
        order = np.argsort(np.concatenate([columns for columns, _ in self._parts]))
        arrays = [side_by_side(*(parts[n] for _, parts in self._parts)).columns(order) for n in range(4)]
        return side_by_side(total(side_by_side(*self._log_densities)), *arrays)
