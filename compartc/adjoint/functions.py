"""The functions of the language, and those that densities need, on traced values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from compartc.adjoint.tape import Operand, Traced, together
from compartc.ir.operations import OPERATIONS


def call(name: str, of_constants: Callable[..., Any], *operands: Operand, constant: float = 0) -> Traced:
    """One of the tape's operations."""
    own = together(*operands)
    needed = np.any([operand.slots != 0 for operand in own], axis=0)
    values = np.zeros(needed.shape) if needed.all() else np.asarray(of_constants(*(o.weights for o in own)), float)
    return own[0].tape.write(name, own, needed, Traced(own[0].tape, np.zeros(needed.shape, np.int64), values), constant)


def exp(x: Traced) -> Traced:
    return call("EXP", np.exp, x)


def log(x: Traced) -> Traced:
    return call("LOG", np.log, x)


def log1p(x: Traced) -> Traced:
    return call("LOG1P", np.log1p, x)


def expm1(x: Traced) -> Traced:
    return call("EXPM1", np.expm1, x)


def sqrt(x: Traced) -> Traced:
    return call("SQRT", np.sqrt, x)


def minimum(a: Operand, b: Operand) -> Traced:
    return call("MIN", np.minimum, a, b)


def maximum(a: Operand, b: Operand) -> Traced:
    return -minimum(-a, -b)


def less(a: Operand, b: Operand, *, or_equal: bool = False) -> Traced:
    return call("LESS", np.less_equal if or_equal else np.less, a, b, constant=or_equal)


def equal(a: Operand, b: Operand) -> Traced:
    return call("EQUAL", np.equal, a, b)


def log_add_exp(a: Operand, b: Operand) -> Traced:
    return call("LOG_ADD_EXP", np.logaddexp, a, b)


def lgamma(x: Traced) -> Traced:
    from scipy.special import gammaln

    return call("LGAMMA", gammaln, x)


def normal_tail(z: Traced) -> Traced:
    """The log of the mass above z."""
    from scipy.special import log_ndtr

    return call("NORMAL_TAIL", lambda z: log_ndtr(-z), z)


def gamma_tail(shape: Operand, x: Operand, *, above: bool) -> Traced:
    from scipy.special import gammainc, gammaincc

    return call("GAMMA_TAIL", lambda a, x: np.log((gammaincc if above else gammainc)(a, x)), shape, x, constant=above)


def beta_tail(a: Operand, b: Operand, x: Operand, *, above: bool) -> Traced:
    from scipy.special import betainc

    def of_constants(a: Any, b: Any, x: Any) -> Any:
        return np.log(betainc(b, a, 1 - x) if above else betainc(a, b, x))

    return call("BETA_TAIL", of_constants, a, b, x, constant=above)


def select(condition: Traced, yes: Operand, no: Operand) -> Traced:
    own = condition, yes, no = together(condition, yes, no)
    holds = condition.weights != 0
    known = Traced(yes.tape, np.where(holds, yes.slots, no.slots), np.where(holds, yes.weights, no.weights))
    return yes.tape.write("SELECT", own, condition.slots != 0, known)


def per_head(rate: Traced, head: Traced) -> Traced:
    """Their product, which is 0 where there is nobody, whatever the rate."""
    rate, head = together(rate, head)
    is_empty = (head.slots == 0) & (head.weights == 0)
    needed = ~is_empty & (head.slots != 0) & ((rate.slots != 0) | ~np.isfinite(rate.weights))
    weights = np.where(is_empty, 0, rate.weights * head.weights)
    known = Traced(head.tape, np.where(weights == 0, 0, rate.slots + head.slots), weights)
    return head.tape.write("PER_HEAD", (rate, head), needed, known)


def required(condition: Traced) -> Traced:
    """0 where it holds, and else NaN, to be added to a log density."""
    return select(condition, 0.0, np.nan)


def power(base: Traced, exponent: Traced) -> Traced:
    if exponent.is_constant and not base.is_constant and (exponent.weights == 2).all():
        base = together(base, exponent)[0]
        return base * base
    return call("POWER", np.float_power, base, exponent)


def floor(x: Traced, slope: float = 0) -> Traced:
    return call("FLOOR", np.floor, x, constant=slope)


def _truth(x: Traced) -> Traced:
    return 1.0 - equal(x, 0.0)


_OPERATIONS: dict[str, Callable[..., Traced]] = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "^": power,
    "neg": lambda a: -a,
    "<": less,
    "<=": lambda a, b: less(a, b, or_equal=True),
    ">": lambda a, b: less(b, a),
    ">=": lambda a, b: less(b, a, or_equal=True),
    "==": equal,
    "!=": lambda a, b: 1.0 - equal(a, b),
    "and": lambda a, b: select(a, _truth(b), 0.0),
    "or": lambda a, b: select(a, 1.0, _truth(b)),
    "not": lambda a: equal(a, 0.0),
    "if": select,
    "exp": exp,
    "log": log,
    "log10": lambda x: log(x) / np.log(10),
    "log1p": log1p,
    "expm1": expm1,
    "sqrt": sqrt,
    "abs": lambda x: maximum(x, -x),
    "sin": lambda x: call("SIN", np.sin, x),
    "cos": lambda x: call("COS", np.cos, x),
    "tanh": lambda x: call("TANH", np.tanh, x),
    "floor": floor,
    "ceil": lambda x, slope=0: -floor(-x, slope),
    "round": lambda x, slope=0: call("ROUND", np.rint, x, constant=slope),
    "logit": lambda x: log(x / (1.0 - x)),
    "expit": lambda x: exp(-log_add_exp(0.0, -x)),
    "min": minimum,
    "max": maximum,
    "mod": lambda a, b: a - b * floor(a / b),
}


def operate(name: str, arguments: list[Traced], *slope: float) -> Traced:
    """An operation of the language. A rounding may be given the slope that it is to count as having."""
    if not all(argument.is_constant and not argument.tape.outer for argument in arguments):
        return _OPERATIONS[name](*arguments, *slope)
    return arguments[0].tape.constant(OPERATIONS[name].numpy(*(argument.weights for argument in arguments)))
