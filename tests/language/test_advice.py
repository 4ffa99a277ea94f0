"""Each mistake gets its advice, and the model that follows the advice gives the right numbers."""

import math
import re

import numpy as np
import pytest
from scipy import stats
from support import model

import compartc
from compartc.api.model import load_unbuilt

SIR = """
method: ode
time: {end: 10, dt: 0.25}
strata: {age: [young, old]}
parameters:
  beta: {value: 0.5, range: [0, inf]}
  gamma: 0.2
  w[age]: [1, 3]
  N: 1000
definitions:
  force: beta * I / N
  size: sum(w[a] for a in age)
compartments: {S: N - 5, I: 5, R: 0, "X[a in age]": "w[a]"}
flows:
  infection: S -> I at rate force
  recovery: I -> R at rate gamma
  birth: -> S at total size
accumulators:
  cases: {count: infection}
  days: {integral: I}
events:
  jab: {at: 5, move: S -> R, fraction: 0.5}
observations:
  reports: poisson(mean = cases)
  again: poisson(mean = 2 * reports)
"""

# The text that is right, the mistake in its place, what the message must say, and the text after doing as it says.
MISTAKES = {
    "a misspelt name": ("beta * I", "bta * I", "did you mean 'beta'", "beta * I"),
    "a misspelt key": ("fraction:", "fractoin:", "did you mean 'fraction'", "fraction:"),
    "a misspelt method": ("method: ode", "method: odee", "did you mean 'ode'", "method: ode"),
    "a comma in braces": ("S: N - 5", "S: max(N - 5, 0)", "quote", 'S: "max(N - 5, 0)"'),
    "a rate with no source": (
        "at total size",
        "at rate size",
        "write 'at total' in place of 'at rate'",
        "at total size",
    ),
    "its own source": ("at rate force", "at rate force * S", "at total", "at total force * S"),
    "a computed parameter": (
        "  N: 1000\ndefinitions:\n",
        "  N: 5000 * gamma\ndefinitions:\n",
        "under definitions",
        "definitions:\n  N: 5000 * gamma\n",
    ),
    "a thousands separator": ("N: 1000", "N: 1,000", "no thousands separator", "N: 1000"),
    "a decimal comma": ("gamma: 0.2", "gamma: 0,2", "decimal point", "gamma: 0.2"),
    "a unit": ("end: 10", "end: 10 days", "write the number alone", "end: 10"),
    "a range upside down": ("[0, inf]", "[inf, 0]", "write the lower end first", "[0, inf]"),
    "no sign of multiplication": ("beta * I / N", "beta(I / N)", r"write beta \* \(...\)", "beta * (I / N)"),
    "a sum over nothing": ("sum(w[a] for a in age)", "sum(w)", r"sum\(.\[a\] for a in age\)", "sum(w[a] for a in age)"),
    "no index": ("sum(w[a] for a in age)", "w", r"sum\(w\[a\] for a in age\)", "sum(w[a] for a in age)"),
    "an index that is not bound": ('"X[a in age]"', '"X[age]"', r"name\[a in age\]", '"X[a in age]"'),
    "a list of initial values": ('"w[a]"}', "[1, 3]}", "declare the list as a parameter", '"w[a]"}'),
    "a count of a compartment": ("{integral: I}", "{count: I}", r"write \{integral: I\}", "{integral: I}"),
    "a flow as a value": ("mean = cases", "mean = infection", "count it with an accumulator", "mean = cases"),
    "a move of no size": (", fraction: 0.5", "", "fraction", ", fraction: 0.5"),
    "arguments without names": (
        "poisson(mean = cases)",
        "poisson(cases)",
        r"write poisson\(mean = ",
        "poisson(mean = cases)",
    ),
    "R's name": ("poisson(mean = cases)", "dpois(mean = cases)", "did you mean 'poisson'", "poisson(mean = cases)"),
    "pow": ("at rate gamma", "at rate pow(gamma, 1)", r"write a\^b", "at rate gamma^1"),
    "ifelse": (
        "at rate gamma",
        "at rate ifelse(t < 99, gamma, 0)",
        "a if condition else b",
        "at rate gamma if t < 99 else 0",
    ),
}


def complaint(text, folder):
    """The error or else the warnings of a model, without the lines that quote it."""
    (folder / "m.yaml").write_text(text, encoding="utf-8")
    try:
        said = "\n".join(load_unbuilt("m.yaml").check())
    except compartc.CompartcError as error:
        said = str(error)
    return re.sub(r"(?m)^ *\d+ \|.*$", "", said)


def numbers(text):
    sims = model(text).simulate(times=[4, 10], seed=1)
    return np.concatenate([sims[name].ravel() for name in ("S", "I", "R", "X", "cases", "days", "again")])


@pytest.mark.parametrize("name", MISTAKES)
def test_the_advice_on_a_mistake_leads_to_the_model_that_was_meant(name, folder):
    right, wrong, advice, mended = MISTAKES[name]
    assert SIR.count(right) == 1
    assert re.search(advice, complaint(SIR.replace(right, wrong), folder))
    assert numbers(SIR.replace(right, mended)) == pytest.approx(numbers(SIR), rel=1e-5)


def test_a_definition_that_reads_an_observation_is_told_what_it_can_do(folder):
    wrong = SIR.replace("definitions:\n", "definitions:\n  twice: 2 * reports\n").replace(
        "mean = 2 * reports", "mean = twice"
    )
    said = complaint(wrong, folder)
    assert "write this formula there, or use what reports measures" in said and "use a definition" not in said
    there = model(SIR).simulate(times=[10], nsim=2000, seed=1)
    assert there["again"].mean() == pytest.approx(2 * there["reports"].mean(), rel=0.01)
    measured = model(wrong.replace("twice: 2 * reports", "twice: 2 * cases")).simulate(
        times=[10], record=["twice", "cases"]
    )
    assert measured["twice"] == pytest.approx(2 * measured["cases"])


FUNCTIONS = {
    "log2": math.log2,
    "exp2": lambda x: 2**x,
    "exp10": lambda x: 10**x,
    "tan": math.tan,
    "sinh": math.sinh,
    "cosh": math.cosh,
    "atanh": math.atanh,
    "sign": lambda x: 1,
    "sqr": lambda x: x * x,
    "cbrt": math.cbrt,
    "logistic": stats.logistic.cdf,
    "plogis": stats.logistic.cdf,
    "invlogit": stats.logistic.cdf,
    "qlogis": stats.logistic.ppf,
}


def test_the_formula_that_is_offered_for_a_function_has_its_value(folder):
    head = "method: ode\ntime: {dt: 1, end: 1}\nparameters: {x: 0.3}\ncompartments: {X: x}\ndefinitions:\n"
    offered = {
        name: re.search(r"\^ write (.*?)( for the|$)", complaint(f"{head}  y: {name}(x)", folder), re.M)[1]
        for name in FUNCTIONS
    }
    names = [f"of_{name}" for name in offered]
    sims = model(head + "".join(f"  of_{n}: 1 / {text}\n" for n, text in offered.items())).simulate(record=names)
    assert [sims[name][0, 0] for name in names] == pytest.approx([1 / f(0.3) for f in FUNCTIONS.values()])


def with_prior(prior):
    return f'time: {{dt: 1, end: 1}}\nparameters:\n  p: {{value: 2, prior: "{prior}"}}\ncompartments: {{X: p^2}}\n'


@pytest.mark.parametrize(
    ("prior", "old", "letters", "expected"),
    [
        ("lognormal(mean = 2, sd = 1)", None, {}, {"mean": 2, "std": 1}),
        ("lognormal(sd = 3 - 2, mean = 1 + 1)", None, {}, {"mean": 2, "std": 1}),
        ("lognormal(mean = 2, sdlog = 0.2)", "mean = 2", {}, {"median": 2}),
        ("lognormal(median = 2, sdlog = 0.2)", "median = 2", {}, {"median": 2}),
        ("lognormal(meanlog = log(2) - log(1.25) / 2, sd = 1)", "sd = 1", {"m": "2"}, {"mean": 2, "std": 1}),
        ("gamma(mean = 2, sd = 0.5)", None, {}, {"mean": 2, "std": 0.5}),
        ("gamma(shape = 4, rate = 1 + 1)", "rate = 1 + 1", {}, {"mean": 2}),
        ("gamma(shape = 4, mean = 2)", "mean = 2", {"k": "4"}, {"mean": 2}),
        ("normal(mean = 2, variance = 4)", "variance = 4", {}, {"std": 2}),
        ("exponential(mean = 2)", "mean = 2", {}, {"mean": 2}),
        ("exponential(scale = 2)", "scale = 2", {}, {"mean": 2}),
    ],
)
def test_the_advice_on_another_form_of_a_distribution_keeps_its_meaning(prior, old, letters, expected, folder):
    advice = re.search(r"write (.*?)(,? with the| to make|$)", complaint(with_prior(prior), folder), re.M)[1]
    advice = re.sub(r"\b[mk]\b", lambda letter: letters[letter[0]], advice)
    (folder / "m.yaml").write_text(with_prior(prior.replace(old or prior, advice)))
    draws = load_unbuilt("m.yaml").sample_prior(100_000, seed=1)["p"]
    assert {name: getattr(draws, name)() for name in expected} == pytest.approx(expected, rel=0.02)


def test_the_advice_on_the_prob_of_a_negative_binomial_keeps_its_meaning(folder):
    text = "time: {dt: 1, end: 1}\ncompartments: {X: 0}\nobservations:\n  y: negative_binomial(size = 3, prob = 0.25)"
    advice = re.search(r"write (.*), with the size for n", complaint(text, folder))[1].replace("n *", "3 *")
    mended = model(text.replace("prob = 0.25", advice))
    assert mended.pfilter({"time": [1], "y": [7]}, particles=10).loglik == pytest.approx(
        stats.nbinom.logpmf(7, 3, 0.25)
    )
