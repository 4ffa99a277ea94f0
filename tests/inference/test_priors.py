"""Priors against SciPy, and their errors."""

import numpy as np
import pytest
from known_posteriors import hierarchy, random_walk, static
from scipy import stats
from support import SIGNIFICANCE, assert_follows, model

import compartc
from compartc.infer.bayes.centring import Centring
from compartc.infer.posterior.arguments import read_estimands
from compartc.ir.priors import FAMILIES

# Each reads `h`, which is 1.5.
LAWS = {
    "normal(mean = -2, sd = h)": stats.norm(-2, 1.5),
    "lognormal(meanlog = 0.3, sdlog = h)": stats.lognorm(1.5, scale=np.exp(0.3)),
    "gamma(shape = h, scale = 0.4)": stats.gamma(1.5, scale=0.4),
    "exponential(rate = h)": stats.expon(scale=1 / 1.5),
    "uniform(low = -1, high = h)": stats.uniform(-1, 2.5),
    "loguniform(low = 0.01, high = h)": stats.loguniform(0.01, 1.5),
    "beta(a = h, b = 0.7)": stats.beta(1.5, 0.7),
    "cauchy(location = 2, scale = h)": stats.cauchy(2, 1.5),
    "student_t(df = 3, location = 2, scale = h)": stats.t(3, 2, 1.5),
}
RANGES = {"free": (-np.inf, np.inf), "cut": (0.25, 0.9)}
DATA = {"time": [1], "y": [0]}


@pytest.fixture(scope="module")
def plain():
    return model(static("h: 1.5, free: 0.5, cut: {value: 0.5, range: [0.25, 0.9]}", 'y: "normal(mean = h, sd = 1)"'))


def joint_prior(built, priors=None):
    return read_estimands(built._program, None, None, priors).prior


def test_every_family_is_tested():
    assert {text.partition("(")[0] for text in LAWS} == set(FAMILIES)


@pytest.mark.parametrize("name", RANGES)
@pytest.mark.parametrize("text", LAWS)
def test_a_prior_is_scipys_law_cut_to_the_range(plain, text, name):
    law, (low, high) = LAWS[text], RANGES[name]
    draws, total = (
        plain.sample_prior(20_000, priors={name: text}, seed=1)[name].to_numpy(),
        law.cdf(high) - law.cdf(low),
    )
    assert_follows((law.cdf(draws) - law.cdf(low)) / total, stats.uniform())
    x = np.append(draws[:50], [-3, 0.1, 7])
    expected = np.where((low < x) & (x < high), law.logpdf(x) - np.log(total), -np.inf)
    np.testing.assert_allclose(joint_prior(plain, {name: text}).log_density(x[:, None]), expected)
    # Under an unknown h, the constant and the cut are worked out for each set.
    joint = joint_prior(plain, {"h": "uniform(low = 1, high = 2)", name: text})
    np.testing.assert_allclose(joint.log_density(np.column_stack([np.full(len(x), 1.5), x])), expected)


@pytest.mark.parametrize("name", RANGES)
@pytest.mark.parametrize("text", LAWS)
def test_the_samplers_coordinates_invert_and_have_the_right_jacobian(plain, text, name):
    joint = joint_prior(plain, {"h": "uniform(low = 1, high = 2)", name: text})
    values, centring = joint.draw(20, np.random.default_rng(1)), Centring(np.array([0, 0.7]), np.array([0, 0.2]))
    z, log_jacobian = centring.to_z(joint, joint.scale.to_search(values))

    def natural(z):
        return joint.to_natural(centring.to_x(joint, z)[0])

    np.testing.assert_allclose(natural(z)[0], values)
    np.testing.assert_allclose(centring.to_x(joint, z)[1], log_jacobian, atol=1e-12)
    slopes = np.dstack([(natural(z + step)[0] - natural(z - step)[0]) / 2e-5 for step in 1e-5 * np.eye(2)])
    np.testing.assert_allclose(np.linalg.slogdet(slopes)[1], log_jacobian + natural(z)[1], atol=1e-5)


def test_a_range_far_out_in_a_tail_keeps_its_digits(plain):
    draws = plain.sample_prior(5000, priors={"cut": "normal(mean = 0, sd = 0.0125)"}, seed=1)["cut"]
    assert stats.kstest(draws, stats.truncnorm(20, 72, scale=0.0125).cdf).pvalue > SIGNIFICANCE


def test_a_random_walk_is_drawn_knot_by_knot():
    draws = random_walk().model.sample_prior(5000, seed=1)
    knots = draws.filter(like="b[").to_numpy()
    assert_follows(np.column_stack([knots[:, 0], np.diff(knots) / draws[["tau"]].to_numpy()]), stats.norm())


def test_a_prior_may_read_definitions_and_sums():
    built = model("""
        time: {dt: 1}
        strata: {age: 3}
        parameters:
          w[a in age]: {prior: "normal(mean = a, sd = 1)"}
          total: {prior: "normal(mean = sum(twice[a] for a in age), sd = 0.5)"}
        definitions: {"twice[a in age]": "2 * w[a]"}
        variables: {X: {initial: total, derivative: 0}}
    """)
    draws = built.sample_prior(5000, seed=1)
    assert_follows(draws["total"] - 2 * draws.filter(like="w[").sum(axis=1), stats.norm(0, 0.5))
    assert_follows(draws["w[2]"], stats.norm(2))
    np.testing.assert_allclose(built.simulate(times=[1], params=draws)["X"][:, 0], draws["total"])


def test_priors_are_shown_and_a_hyperparameter_is_not_unused():
    built = hierarchy().model
    assert built.check() == []
    assert "cauchy(location = 0, scale = 5)   cut to between 0 and inf" in built.summary()
    assert "~ normal(mean = mu, sd = tau)\n" in built.equations()
    assert r"\mu &\sim \text{normal}(\text{mean} = 0, \text{sd} = 5) \\" in built.latex()


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('{prior: "uniform(low = 0, high = inf)"}', "prior of 'a' is improper"),
        ('{prior: "uniform(low = 2, high = 1)"}', "improper, with low = 2, high = 1"),
        ('{prior: "normal(mean = 0, sd = c - 1)"}', "improper, with mean = 0, sd = 0"),
        ('{prior: "loguniform(low = 0, high = 1)"}', "low must be finite and above 0"),
        ('{value: 3, prior: "beta(a = 1, b = 1)"}', "the value of 'a', 3, is outside its prior"),
        ('{range: [2, 3], prior: "beta(a = 1, b = 1)"}', "no weight in its range"),
        ('{prior: "normal(mean = b, sd = 1)"}', "in a circle: (a -> b -> a|b -> a -> b)"),
        ('{prior: "normal(mean = a, sd = 1)"}', "in a circle: a -> a"),
        ('{prior: "normal(mean = X, sd = 1)"}', "a prior cannot use 'X'"),
        ('{prior: "normal(mean = t, sd = 1)"}', "a prior cannot use t"),
        ('{prior: "poisson(mean = 1)"}', "poisson"),
        ('{prior: "normal(mean = 1)"}', "sd"),
        ('{prior: "normal(mean = d, sd = 1)"}', "unknown name 'd'"),
    ],
)
def test_a_faulty_prior_is_an_error_at_its_place(entry, message):
    lines = ["time: {dt: 1}", "parameters:", f"  a: {entry}", '  b: {prior: "normal(mean = a, sd = 1)"}', "  c: 1"]
    with pytest.raises(compartc.ModelError, match=message) as raised:
        compartc.loads("\n".join([*lines, "variables: {X: {initial: b, derivative: 0}}"]))
    assert "<text>:3:" in str(raised.value) or "b -> a -> b" in str(raised.value)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "nothing to estimate: no parameter has a prior"),
        ({"estimate": "h"}, "(?s)'h' has no prior.*<text>:5:"),
        ({"priors": {"h": "exponential(rate = 1)"}, "params": {"h": 2}}, "params fixes every parameter"),
        ({"priors": {"h": "exponential(rate = 0)"}}, r"(?s)improper.*priors\['h'\]:1:1"),
        ({"priors": {"h": "beta(a = 1, b = 1)"}, "estimate": "h", "params": {"h": 2}}, "2, is outside its prior"),
        ({"priors": {"cut": "normal(mean = 0, sd = 0.001)"}}, "no weight in its range"),
        ({"priors": {"h": "normal(mean = 0, sd = 1)", "free": "exponential(rate = h)"}}, "improper at some draws"),
        ({"priors": {"h": "exponential(rate = free)"}, "params": {"free": -1}}, "improper, with rate = -1"),
        ({"priors": {"hh": "exponential(rate = 1)"}}, "hh"),
        ({"priors": {"h": 3}}, "priors must give text"),
    ],
)
def test_a_faulty_call_is_an_error(plain, settings, message):
    with pytest.raises(compartc.CompartcError, match=message):
        plain.sample(DATA, **settings)


def test_a_parameter_with_only_a_prior_needs_a_value_wherever_it_is_not_drawn():
    built = hierarchy().model
    with pytest.raises(compartc.DataError, match="no value for the parameter mu"):
        built.simulate(times=[1])
    with pytest.raises(compartc.DataError, match=r"no value for theta\[1\]"):
        built.sample_prior(estimate=["mu", "tau", "theta[0]"])
    draws = built.sample_prior(2000, params={"mu": 3, "tau": 2, "theta[0]": 0}, seed=1)
    assert list(draws) == [f"theta[{n}]" for n in range(1, 8)]
    assert_follows(draws, stats.norm(3, 2))
