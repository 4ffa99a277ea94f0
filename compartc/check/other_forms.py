"""Hints for names that other tools use. The nearest spelling often means something else, as log beside log2."""

import re
from collections.abc import Iterable

from compartc.common.errors import suggest
from compartc.syntax.parser import Node

FUNCTION_FORMS = {
    "pow": "write a^b",
    "ln": "write log",
    "ifelse": "write 'a if condition else b'",
    "log2": "write (log(x) / log(2))",
    "exp2": "write 2^x",
    "exp10": "write 10^x",
    "tan": "write (sin(x) / cos(x))",
    "sinh": "write ((exp(x) - exp(-x)) / 2)",
    "cosh": "write ((exp(x) + exp(-x)) / 2)",
    "atanh": "write (log((1 + x) / (1 - x)) / 2)",
    "sign": "write ((x > 0) - (x < 0))",
    "sqr": "write x^2 for the square, or sqrt(x) for the root",
    "cbrt": "write x^(1 / 3)",
    **dict.fromkeys(("logistic", "sigmoid", "plogis", "invlogit", "inv_logit", "ilogit"), "write expit(x)"),
    "qlogis": "write logit(x)",
    **dict.fromkeys(("asin", "acos", "atan", "arcsin", "arccos", "arctan"), "there is no inverse of sin, cos or tan"),
}

_LOG_MEAN = "meanlog is on the log scale: write meanlog = log({x}) to make {x} the median"
_SPREAD = "log(1 + ({sd} / {mean})^2)"
_BY_MOMENTS = {
    "lognormal": f"meanlog = log({{mean}}) - {_SPREAD} / 2, sdlog = sqrt({_SPREAD})",
    "gamma": "shape = ({mean} / {sd})^2, scale = {sd}^2 / {mean}",
}
# {x} stands for the value that was given.
_ARGUMENT_FORMS = {
    "lognormal": {
        "mean": _LOG_MEAN + ", and take sdlog^2 / 2 from that to make it the mean",
        "median": _LOG_MEAN,
        "sd": "sdlog is on the log scale: write sdlog = sqrt(log(1 + ({x} / m)^2)), with the mean for m",
    },
    "gamma": {
        "rate": "write scale = 1 / {x}",
        "mean": "the mean is shape * scale, so write scale = {x} / k, with the shape for k",
    },
    "normal": dict.fromkeys(("var", "variance"), "write sd = sqrt({x})"),
    "exponential": dict.fromkeys(("mean", "scale"), "write rate = 1 / {x}"),
    "negative_binomial": {
        "mu": "write mean = {x}",
        "prob": "write mean = n * (1 - {x}) / {x}, with the size for n",
        **dict.fromkeys(("dispersion", "overdispersion"), "give size, where the variance is mean + mean^2 / size"),
    },
}


def _as_factor(argument: Node) -> str:
    text = " ".join(argument.span.text.partition("=")[2].split())
    return text if re.fullmatch(r"[\w.]+(\[[^][]*\])?", text) else f"({text})"


def argument_hint(call: Node, argument: Node, allowed: Iterable[str]) -> str:
    """For an argument that the distribution does not have."""
    given = {child.text: _as_factor(child) for child in call.children if child.kind == "keyword"}
    if call.text in _BY_MOMENTS and argument.text in ("mean", "sd") and {"mean", "sd"} <= given.keys():
        hint = f"for this mean and sd, write {call.text}({_BY_MOMENTS[call.text].format(**given)})"
        if call.text == "lognormal":
            return f"meanlog is on the log scale, so meanlog = log({given['mean']}) sets the median; {hint}"
        return hint
    form = _ARGUMENT_FORMS.get(call.text, {}).get(argument.text)
    return form.format(x=given[argument.text]) if form else suggest(argument.text, allowed)
