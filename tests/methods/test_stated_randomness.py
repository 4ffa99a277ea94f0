"""A method keeps the randomness that a model states, or says that it leaves it out."""

import numpy as np
import pytest
from scipy import stats
from support import assert_mean, model

import compartc

STAGED = "compartments: {E: {initial: 10000, stages: even}, V: 0, W: 0}\nflows: {f: E -> V at rate 0.5 in 2 stages}\n"


@pytest.mark.parametrize(
    "text",
    [
        "compartments: {S: 10000, V: 0}\nevents: {v: {at: 1, move: S -> V, fraction: 0.3}}",
        "compartments: {S: 10000, V: 0}\nevents: {v: {when: t > 1, move: S -> V, fraction: 0.3}}",
        "compartments: {S: 10000, W: 0, V: 0}\n"
        "events: {w: {at: 1, move: S -> W, fraction: 0.5}, v: {at: 1, move: S -> V, fraction: 0.3}}",
        STAGED + "events: {e: {at: 0, move: E -> W, count: 5000}}",
        STAGED + "events: {e: {at: 0, move: E -> W, fraction: 0.5}}",
        "compartments: {S: 1e6, E: 0, V: 0, D: 0}\nflows: {i: S -> E at rate 0.01, f: E -> V after 1.5}\n"
        "events: {e: {at: 1, move: E -> D, fraction: 0.5}}",
        "compartments: {V: {initial: 'binomial(size = 10000, prob = 0.3)'}}",
    ],
)
def test_sde_has_the_variance_of_whole_individuals(text):
    built = compartc.loads("time: {dt: 0.01}\n" + text)
    whole, sde = (built.simulate(times=[2], nsim=20_000, method=m, seed=1)["V"] for m in ("euler_multinomial", "sde"))
    assert sde.var() == pytest.approx(whole.var(), rel=0.05) and sde.mean() == pytest.approx(whole.mean(), rel=0.01)


def test_a_fraction_of_few_keeps_its_mean_and_its_bounds_under_sde():
    built = model("time: {dt: 1}\ncompartments: {S: 2, V: 0}\nevents: {v: {at: 1, move: S -> V, fraction: 0.1}}")
    runs = built.simulate(times=[2], nsim=20_000, method="sde", seed=1)
    assert_mean(runs["V"], 0.2)
    assert runs["V"].min() >= 0 and np.allclose(runs["S"] + runs["V"], 2)


HIDDEN = """
    method: %s
    time: {dt: 1}
    parameters: {m: {value: 0, prior: "normal(mean = 0, sd = 1)"}, s: 2}
    %s
    observations: {y: "normal(mean = m + X, sd = 1)"}
"""
INITIAL = 'variables: {X: {initial: "normal(mean = 0, sd = s)", derivative: 0}}'
NOISE = 'noise: {e: "normal(mean = 0, sd = s)"}\n    variables: {X: {initial: 0, next: e}}'
DATA = {"time": [1], "y": [3]}


@pytest.mark.parametrize(("method", "part", "name"), [("ode", INITIAL, "X"), ("euler_ode", NOISE, "e")])
@pytest.mark.parametrize(
    "call",
    [
        lambda built: built.pfilter(DATA),
        lambda built: built.likelihood(DATA, estimate="m"),
        lambda built: built.fit(DATA, estimate="m", starts=1),
    ],
)
def test_a_likelihood_that_leaves_out_stated_randomness_warns_and_is_not_called_exact(method, part, name, call):
    with pytest.warns(compartc.CompartcWarning, match=f"{method} leaves out the randomness of '{name}'"):
        result = call(model(HIDDEN % (method, part)))
    assert "exact" not in repr(result) and f"{name} held at the mean" in repr(result)
    assert not getattr(result, "exact", False)


def test_the_advised_method_gives_the_models_likelihood_and_a_spread_of_0_leaves_nothing_out():
    built = model(HIDDEN % ("ode", INITIAL))
    found = built.pfilter(DATA, method="sde", particles=100_000, seed=1)
    assert found.exact and found.loglik == pytest.approx(stats.norm.logpdf(3, 0, 5**0.5), abs=0.02)
    assert built.pfilter(DATA, params={"s": 0}).exact
