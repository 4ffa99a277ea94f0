"""Gradients of the log likelihood, against closed forms and against extrapolated differences of the engine's."""

import pickle

import numpy as np
import pytest
from known_posteriors import static
from random_models import random_model
from scipy import stats
from support import allowing, model, shipped

import compartc
from compartc.infer.likelihood.gradients import gradients_of

TIMES = np.arange(1.0, 9)
DECAY = """
    method: ode
    time: {dt: 0.5}
    parameters: {r: {value: 0.3, range: [0, inf]}, X0: {value: 100, range: [0, inf]}, late: 3.3, sd: 4}
    compartments: {X: X0}
    flows: {decay: X -> at rate r}
    observations: {y: "normal(mean = X, sd = sd)"}
"""
FLOWS = "X0}\n    flows: {decay: X -> at"
DATA = {"time": TIMES, "y": [70, 57, 45, 28, 20, 18, 9, 11]}


def extrapolated(loglik, values, share=2e-3):
    """By Richardson's rule, from central differences of the likelihood alone."""
    steps = np.diag(share * np.abs(values))
    near, far = ((loglik(values + n * steps) - loglik(values - n * steps)) / (2 * n * steps.diagonal()) for n in (1, 2))
    return (4 * near - far) / 3


def of_means(means, slopes, sd=4):
    """The gradient for DATA, from the means and their slopes."""
    return np.array(slopes) @ (np.array(DATA["y"]) - means) / sd**2


@pytest.mark.parametrize("seed", range(24))
def test_the_tape_gives_the_differences_of_random_models(seed):
    method = "euler_ode" if seed % 3 == 2 else "ode"
    with allowing("(falls on the start|leaves out the randomness|reset|a longer time than)"):
        built, data, names = random_model(seed, method)
        loglik, close = (built.likelihood(data, estimate=names, rtol=rtol) for rtol in (None, 1e-13))
    values = loglik._surface.values * np.random.default_rng(seed).uniform(0.95, 1.05, (5, len(loglik.names)))
    taped, gradients = gradients_of(loglik._surface).from_tape(values)
    assert taped == pytest.approx(close(values), rel=1e-7)
    is_smooth = "treatment" not in built._program.model.declarations  # which has a kink
    expected = extrapolated(close, values[0], 5e-4 if is_smooth else 2e-5) * values[0]
    assert gradients[0] * values[0] == pytest.approx(expected, abs=(1e-6 if is_smooth else 1e-5) * abs(expected).max())
    alone = loglik.gradient(values[3])[1]
    assert alone == pytest.approx(gradients[3], abs=(1e-6 if is_smooth else 1e-5) * abs(alone).max())


def test_a_decay_has_its_closed_form_for_one_set_and_for_many():
    loglik = model(DECAY).likelihood(DATA, estimate=["r", "X0"])
    sets = np.column_stack([np.linspace(0.1, 0.5, 21), np.linspace(120, 80, 21)])
    values, gradients = loglik.gradient(sets)
    for (r, start), value, gradient in zip(sets, values, gradients, strict=True):
        means = start * np.exp(-r * TIMES)
        assert value == pytest.approx(stats.norm.logpdf(DATA["y"], means, 4).sum(), rel=1e-8)
        assert gradient == pytest.approx(of_means(means, [-TIMES * means, means / start]), rel=1e-7)
    value, gradient = pickle.loads(pickle.dumps(loglik)).gradient({"X0": 120, "r": 0.1})
    assert isinstance(value, float) and gradient == pytest.approx(gradients[0], rel=1e-7)


def test_an_impossible_set_has_no_gradient_and_spoils_no_other():
    text = DECAY.replace("at rate r}", "at rate r - 0.2}")
    values, gradients = model(text).likelihood(DATA, estimate=["r", "X0"]).gradient([[0.1, 100], [0.5, -1], [0.5, 100]])
    assert np.isneginf(values[:2]).all() and np.isnan(gradients[:2]).all()
    means = 100 * np.exp(-0.3 * TIMES)
    assert gradients[2] == pytest.approx(of_means(means, [-TIMES * means, means / 100]), rel=1e-7)


def jump(late):
    means = 100 * np.exp(-0.3 * np.maximum(TIMES - late, 0))
    return of_means(means, [-np.maximum(TIMES - late, 0) * means, 0.3 * means * (late < TIMES)])


def halving(late):
    """It decays until it falls to 50, and from then on twice as fast."""
    reached = np.log(2) / 0.3
    means = np.where(reached > TIMES, 100 * np.exp(-0.3 * TIMES), 200 * np.exp(-0.6 * TIMES))
    return of_means(means, [-TIMES * means * (1 + (reached < TIMES))])


def pulse(late):
    added = 20 * np.exp(-0.3 * (TIMES - late)) * (late < TIMES)
    means = 100 * np.exp(-0.3 * TIMES) + added
    return of_means(means, [-TIMES * means + late * added, 0.3 * added])


def stay(late):
    """They arrive at 10 a day, and stay for `late`."""
    return of_means(10 * np.minimum(TIMES, late), [10.0 * (late < TIMES)])


def emptied(late):
    means = np.maximum(100 - 5 * late * TIMES, 0)
    return of_means(means, [-5 * TIMES * (means > 0)])


def stiff(late):
    """What leaves X passes through Y at once."""
    means = 100 * np.exp(-0.3 * TIMES)
    return of_means(means, [-TIMES * means])


@pytest.mark.parametrize(
    ("old", "new", "names", "expected"),
    [
        ("at rate r}", "at rate r if t > late else 0}", ["r", "late"], jump),
        ("at rate r}", "at rate r if X > 50 else 2 * r}", ["r"], halving),
        ("flows:", "events: {more: {at: late, move: -> X, count: 20}}\n    flows:", ["r", "late"], pulse),
        (FLOWS + " rate r}", "0}\n    flows: {a: -> X at total 10, b: X -> after late}", ["late"], stay),
        ("at rate r}", "at total 5 * late}", ["late"], emptied),
        (FLOWS, "X0, Y: 0}\n    flows: {fast: Y -> at rate 1e9, decay: X -> Y at", ["r"], stiff),
    ],
)
def test_what_no_tape_can_follow_is_right_by_differences(old, new, names, expected):
    loglik = model(DECAY.replace(old, new)).likelihood(DATA, estimate=names)
    values = loglik._surface.values
    assert np.isnan(gradients_of(loglik._surface).from_tape(values[None])[0])
    assert loglik.gradient(values)[1] == pytest.approx(expected(3.3), rel=2e-6)


def test_a_tape_that_disagrees_with_the_engine_is_not_used():
    """Its quadrature cannot see so narrow a delay."""
    text = (
        DECAY.replace("mean = X", "mean = gone")
        + '    accumulators: {gone: {count: decay, delay: "gamma(shape = 1e4, scale = late / 1e4)"}}'
    )
    loglik = model(text).likelihood(DATA, estimate=["r", "late"])
    values, gradients = np.array([0.3, 3.3]), gradients_of(loglik._surface)
    assert abs(gradients.from_tape(values[None])[0][0] - loglik(values)) > 1e-3
    assert loglik.gradient(values)[1] == pytest.approx(extrapolated(loglik, values), rel=1e-5)


@pytest.mark.parametrize("rate", ["r", "r if X > 1e-3 else 0"])
def test_a_rounded_initial_value_has_the_slope_that_is_meant(rate):
    text = DECAY.replace("X: X0}", "X: round(X0 * 1000) / 1000}").replace("at rate r}", f"at rate {rate}}}")
    means = 100 * np.exp(-0.3 * TIMES)
    gradient = model(text).likelihood(DATA, estimate="X0").gradient(100)[1]
    assert gradient == pytest.approx(of_means(means, [means / 100]), rel=1e-6)


def test_the_end_of_a_range_has_a_one_sided_gradient():
    for rate in ("r", "r if X > 1e-3 else 0"):
        loglik = model(DECAY.replace("at rate r}", f"at rate {rate}}}")).likelihood(DATA, estimate="r")
        assert loglik.gradient(0)[1] == pytest.approx(of_means(100, [-100 * TIMES]), rel=1e-6)


def test_replicates_add_up():
    data = compartc.table({"time": np.tile(TIMES, 2), "y": [*DATA["y"], *np.add(DATA["y"], 2)]}, replicates=True)
    means = 100 * np.exp(-0.3 * TIMES)
    expected = of_means(means, [-TIMES * means]) + of_means(means - 2, [-TIMES * means])
    loglik = model(DECAY).likelihood(data, estimate="r")
    assert gradients_of(loglik._surface).from_tape(np.array([[0.3]]))[1][0] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("method", ["ode", "euler_ode"])
@pytest.mark.parametrize(
    ("name", "names"), [("hospital", ["q", "to_death", "risk"]), ("london_measles", ["R0", "rho"])]
)
def test_shipped_models_are_taped(name, names, method):
    with allowing("leaves out the randomness"):
        loglik = shipped(name).likelihood(estimate=names, method=method)
    values = loglik._surface.values
    taped, gradient = gradients_of(loglik._surface).from_tape(values[None])
    assert taped[0] == pytest.approx(loglik(values), rel=1e-7)
    assert gradient[0] == pytest.approx(extrapolated(loglik, values, 1e-4), rel=1e-4)


def test_a_likelihood_with_monte_carlo_error_is_refused():
    with pytest.raises(compartc.DataError, match=r'under sde the likelihood has Monte Carlo error.*method="ode"'):
        model(DECAY).likelihood(DATA, estimate="r", method="sde").gradient(0.3)
    random = model(DECAY.replace("X: X0}", 'X: start}\n    random: {start: "lognormal(meanlog = log(X0), sdlog = 1)"}'))
    with pytest.raises(compartc.DataError, match="integrates out the random quantity 'start'"):
        random.likelihood(DATA, estimate="r").gradient(0.3)


@pytest.mark.parametrize(
    ("law", "at", "slope"),
    [
        ("poisson(mean = 2, zero_inflation = b)", 0, np.exp(2) - 1),
        ("poisson(mean = 1 + abs(b))", 0, -1),
        ("poisson(mean = 1 + max(b, 0))", 0, -1),
        ("poisson(mean = 1 + min(b, 1))", 1, -1),
    ],
)
def test_at_the_end_of_a_range_the_slope_is_that_from_inside(law, at, slope):
    built = model(static("b: {value: 0.5, range: [0, 1]}", f'y: "{law}"'))
    assert built.likelihood({"time": [1], "y": [0]}, estimate=["b"]).gradient([at])[1] == pytest.approx(
        [slope], rel=1e-5
    )
