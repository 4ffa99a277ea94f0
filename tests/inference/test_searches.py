"""A search takes its scale from the likelihood, and says how far its estimate can be trusted."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import allowing, model

import compartc
from compartc.infer.fit.candidates import Candidates
from compartc.infer.fit.maximum import Maximum
from compartc.infer.fit.settings import read_search
from compartc.infer.fit.starts import _draw
from compartc.infer.fit.verdict import Verdict, _judge_agreement
from compartc.infer.likelihood.replicates import rank

QUICK = {"particles": 200, "iterations": 40, "starts": 4, "replicates": 2, "seed": 1, "threads": 1}
BOTH = pytest.mark.parametrize("method", ["euler_multinomial", "ode"])
TIMES = np.arange(1, 31)
NOISE = np.random.default_rng(0).normal(size=30)
COUNTS = np.random.default_rng(1).poisson(20, 30)


def static(observation):
    """A model without a process, whose likelihood is known in closed form."""
    return model(f"""
        time: {{dt: 1}}
        parameters:
          free: {{value: 0, range: [-inf, inf]}}
          a: {{value: 1, range: [0, inf]}}
          b: {{value: 10, range: [0, inf]}}
        compartments: {{X: 0}}
        observations:
          y: {observation}
    """)


def series(values):
    return {"time": TIMES, "y": values}


@BOTH
@pytest.mark.parametrize(
    ("name", "start", "truth", "sd"),
    [
        ("free", 0.001, 0.5, 0.3),
        ("free", 1e12, 1e12 + 5, 1),
        ("free", 0, 1e9, 1e8),
        ("free", 0, 3e-12, 1e-12),
        ("a", 1e-10, 10, 3),
        ("a", 500, 1000, 0.01),
    ],
)
def test_the_mean_of_normal_data_is_found_whatever_its_size_and_its_start(name, start, truth, sd, method):
    y = truth + sd * NOISE
    fit = static("normal(mean = free + a, sd = b)").fit(
        series(y), estimate=name, params={"a": 1e-300, "b": sd, name: start}, method=method, **QUICK
    )
    assert abs(fit.params[name] - y.mean()) < 0.5 * sd / np.sqrt(30) and fit.starts_agree


@BOTH
def test_a_calendar_year_is_searched_by_months_and_not_by_centuries(method):
    halved = model("""
        time: {dt: 0.5, start: 2020, unit: year}
        parameters: {change: {value: 2022, range: [0, inf]}}
        compartments: {X: 0}
        observations: {y: "poisson(mean = 20 if t < change else 8)"}
    """)
    times = 2020 + np.arange(1, 61) / 12
    y = np.random.default_rng(2).poisson(np.where(times < 2023, 20, 8))
    best = max(stats.poisson.logpmf(y, np.where(times < at, 20, 8)).sum() for at in times)
    fit = halved.fit({"time": times, "y": y}, estimate="change", method=method, **QUICK)
    assert fit.loglik == pytest.approx(best, abs=1) and fit.params["change"] == pytest.approx(2023, abs=0.2)


def test_a_given_step_size_is_on_the_scale_of_the_search():
    """With one particle nothing is selected, so each pass adds the variance of its 30 steps."""
    options = QUICK | {"particles": 1, "iterations": 300, "starts": 1, "cooling": 1}
    fit = static("normal(mean = free + a, sd = b)").fit(
        series(100 * NOISE), estimate="free", params={"b": 100}, step_size=0.002, **options
    )
    assert np.diff(fit.traces["free"][:301]).std() == pytest.approx(0.002 * np.sqrt(30), rel=0.2)


def test_a_search_that_goes_astray_returns_its_start_and_says_so():
    start = {"a": float(COUNTS.mean())}
    options = QUICK | {"particles": 3, "iterations": 3, "starts": pd.DataFrame([start]), "cooling": 1}
    fit = static("poisson(mean = a)").fit(series(COUNTS), estimate="a", step_size=20, **options)
    assert fit.loglik == pytest.approx(stats.poisson.logpmf(COUNTS, COUNTS.mean()).sum())
    assert "below its start" in repr(fit)


@BOTH
def test_a_start_that_cannot_explain_the_data_is_left(method):
    y = np.random.default_rng(3).binomial(40, 0.5, 30)
    fit = static("binomial(size = round(a), prob = 0.5)").fit(series(y), estimate="a", method=method, **QUICK)
    assert fit.loglik == pytest.approx(max(stats.binom.logpmf(y, n, 0.5).sum() for n in range(30, 60)), abs=0.5)


@BOTH
@pytest.mark.parametrize("start", [1e-3, 300])
def test_a_plateau_is_not_agreement(start, method):
    """The data fit best with the change after their end, and then any later time will do."""
    with pytest.warns(compartc.CompartcWarning, match="flat in a:"):
        fit = static("poisson(mean = b if t < a else 5)").fit(
            series(COUNTS), estimate=["a", "b"], params={"a": start, "b": 20}, method=method, **QUICK
        )
    assert not fit.starts_agree and "flat in a" in repr(fit) and "starts agree" not in repr(fit)
    assert fit.params["a"] > 30 and fit.params["b"] == pytest.approx(COUNTS.mean(), abs=0.3)


@BOTH
def test_a_parameter_without_any_effect_is_flat(method):
    with pytest.warns(compartc.CompartcWarning, match="flat in free:"):
        fit = static("poisson(mean = b + (free if t > 99 else 0))").fit(
            series(COUNTS), estimate=["free", "b"], method=method, **QUICK
        )
    assert not fit.starts_agree


@BOTH
def test_an_estimate_at_a_bound_is_told_and_is_not_flat(method):
    fit = static("poisson(mean = 25 + a)").fit(series(COUNTS), estimate="a", method=method, **QUICK)
    assert fit.params["a"] < 0.2 and fit.starts_agree and "lower end of the range of a" in repr(fit)


def test_a_ridge_is_told():
    product = static("poisson(mean = a * b)")
    with pytest.warns(compartc.CompartcWarning, match="flat along a ridge"):
        fit = product.fit(series(COUNTS), estimate=["a", "b"], method="ode", **QUICK)
    assert not fit.starts_agree and fit.params["a"] * fit.params["b"] == pytest.approx(COUNTS.mean(), rel=1e-3)
    assert "a ridge" in repr(product.fit(series(COUNTS), estimate=["a", "b"], **QUICK | {"starts": 8}))


def test_a_ridge_is_told_when_the_starts_end_close_together_on_it():
    starts = pd.DataFrame({"a": [2, 1.85], "b": [COUNTS.mean() / 2, COUNTS.mean() / 1.85]})
    with pytest.warns(compartc.CompartcWarning, match="flat along a ridge"):
        fit = static("poisson(mean = a * b)").fit(series(COUNTS), estimate=["a", "b"], method="ode", starts=starts)
    assert not fit.starts_agree


def test_starts_that_stop_on_a_slope_do_not_agree_and_the_fit_goes_on_without_them():
    starts = pd.DataFrame({"a": [5, 5]})
    fit = static("poisson(mean = a)").fit(series(COUNTS), estimate="a", step_size=1e-6, **QUICK | {"starts": starts})
    assert not fit.starts_agree and fit.params["a"] == pytest.approx(COUNTS.mean(), abs=0.05)


def test_a_search_that_stops_on_a_slope_does_not_agree():
    options = QUICK | {"starts": pd.DataFrame({"a": [5, 5]}), "iterations": 1, "step_size": 1e-6}
    fit = static("normal(mean = free + a * t, sd = 0.001)").fit(series(100 + TIMES), estimate=["free", "a"], **options)
    assert not fit.starts_agree and "still rises with a change in" in repr(fit)


def test_starts_from_all_over_find_a_far_peak_that_the_near_ones_miss():
    bursts = model("""
        time: {dt: 0.1}
        parameters: {c: {value: 2.5, range: [0, 20]}, w: {value: 1, range: [0, 12]}, h: {value: 3, range: [0, 100]}}
        compartments: {X: 1}
        observations: {y: "normal(mean = h * exp(-(t - c)^2) * cos(w * (t - c)), sd = 1)"}
    """)
    t = np.arange(1, 201) / 10
    y = sum(h * np.exp(-((t - c) ** 2)) * np.cos(w * (t - c)) for c, w, h in [(3, 1, 5), (15, 9, 20)])
    fit = bursts.fit({"time": t, "y": y}, estimate=["c", "w", "h"], method="ode", seed=1)
    assert list(fit.params.values()) == pytest.approx([15, 9, 20], rel=1e-4) and not fit.starts_agree


@pytest.mark.parametrize(("far", "agree"), [([0, 0, 0, -9], True), ([0, 0, -9, -9], False), ([-9] * 4, False)])
def test_agreement_needs_most_of_the_starts_from_afar(far, agree):
    fit = static("poisson(mean = a)").fit(series(COUNTS), estimate="a", method="ode", starts=1)
    candidates = Candidates(fit._surface, None)
    candidates.ratings = [np.array([[loglik]], float) for other in far for loglik in (0, other)]
    found = Maximum(fit._surface, None, [{}] * 8, candidates, np.arange(8) % 2 == 1, [])
    _judge_agreement(verdict := Verdict(), found)
    assert verdict.agree == agree and ("The starts agree" in verdict.agreement) == agree


def test_starts_from_afar_come_from_the_prior_too():
    distant = model("""
        time: {dt: 1}
        parameters: {m: {value: 0, prior: "normal(mean = 500, sd = 20)"}}
        compartments: {X: 0}
        observations: {y: "normal(mean = exp(-m^2) + 2 * exp(-(m - 510)^2), sd = 1)"}
    """)
    assert distant.fit(series(2 + 0 * NOISE), estimate="m", method="ode", seed=1).params["m"] == pytest.approx(
        510, abs=0.05
    )


def test_a_fault_of_the_method_that_holds_a_fit_back_is_told():
    exchange = model("""
        time: {dt: 1}
        parameters: {r: {value: 0.5, range: [0, inf]}}
        compartments: {X: 1000, Y: 0}
        flows: {out: X -> Y at rate r, back: Y -> X at rate 0.1}
        observations: {y: "normal(mean = X, sd = 30)"}
    """)
    with pytest.warns(compartc.CompartcWarning, match="(?s)short of the maximum in r.*a dt of at most"):
        fit = exchange.fit(series(50 + 30 * NOISE), estimate="r", method="euler_binomial", **QUICK)
    assert not fit.starts_agree


def test_ranking_allows_for_monte_carlo_error():
    """Four filters with a standard deviation of 6 give each start an error of 3."""
    random = np.random.default_rng(4)
    equal = [rank(list(random.normal(0, 6, (8, 4)))).agreeing.sum() >= 4 for _ in range(300)]
    ahead = [rank(list(random.normal([[6], *[[0]] * 7], 6, (8, 16)))).order[0] == 0 for _ in range(300)]
    assert np.mean(equal) > 0.95 and np.mean(ahead) > 0.95
    assert rank([random.normal(0, 0.2, 4), random.normal(-400, 300, 4)]).agreeing.tolist() == [True, False]


def test_noisy_starts_at_one_peak_agree_and_a_lower_one_does_not():
    drawn = model("""
        time: {dt: 1}
        parameters: {m: {value: 0, range: [-inf, inf]}}
        noise: {dB: brownian()}
        variables: {X: {initial: 0, derivative: dB - X}}
        observations: {y: "normal(mean = m + X, sd = 0.5)"}
    """)
    y = 1.3 * np.random.default_rng(5).normal(size=300)
    starts = pd.DataFrame({"m": [*[y.mean()] * 7, 1.2]})
    options = QUICK | {"particles": 8, "iterations": 1, "starts": starts, "step_size": 1e-9}
    with allowing("collapsed"):
        fit = drawn.fit({"time": range(1, 301), "y": y}, estimate="m", **options)
    assert "7 of 8" in repr(fit) and fit.starts.index[-1] == 7 and fit.starts["loglik_se"].min() > 0.7


@pytest.mark.parametrize(
    ("method", "name", "least", "most"), [("ode", "d", 0.5, np.inf), ("gillespie", "r", 0.099, 10.1)]
)
def test_starts_from_afar_avoid_values_at_which_a_run_takes_very_long(method, name, least, most):
    staying = model("""
        time: {dt: 1}
        parameters: {d: {value: 2, range: [0, inf]}, r: {value: 1, range: [0, 1e5]}}
        compartments: {X: 0}
        flows: {gain: -> X at total r, loss: X -> after d}
        observations: {y: "poisson(mean = X + 1)"}
    """)
    surface = staying.likelihood(series(COUNTS), estimate=name, method=method)._surface
    search = read_search(surface, 10, 1, 2, None, None, 1)
    drawn = surface.scale.to_natural(_draw(surface, search, search.first_start(surface), 500, np.random.default_rng(1)))
    assert least <= drawn.min() < 2 * least and 5 < drawn.max() <= most
