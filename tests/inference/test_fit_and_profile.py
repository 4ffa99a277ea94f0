import json

import numpy as np
import pandas as pd
import pytest
from linear_gaussian import built, kalman, simulated_data
from scipy import optimize, stats
from support import MODELS, allowing, model, shipped

import compartc
from compartc.infer.profile.intervals import find_interval

CONSETT = pd.read_csv(MODELS / "data" / "consett_1948.csv").query("week <= 42")
QUICK = {"particles": 300, "iterations": 25, "starts": 2, "replicates": 3}


def test_the_default_fit_of_consett_nears_the_published_best(folder):
    sir = shipped("consett_sir")
    fit = sir.fit(CONSETT, estimate=["Beta", "rho", "eta"], params={"mu_IR": 2}, seed=1)
    assert fit.loglik > -104.8 and 0 < fit.loglik_se < 0.1 and fit.starts_agree
    assert fit.params["mu_IR"] == 2 and fit.params["N"] == 38000
    assert [line.split()[0] for line in repr(fit).splitlines() if "initial state" in line] == ["eta"]
    fit.save("fit.json")
    again = sir.pfilter(CONSETT, params="fit.json", replicates=10, seed=2)
    assert again.params == fit.params and again.loglik == pytest.approx(fit.loglik, abs=0.15)
    assert [axes.get_title() for axes in fit.plot().axes[1:]] == ["Beta", "rho", "eta"]
    assert fit.traces.loc[(0, 0), "Beta"] == pytest.approx(7.5) and len(fit.starts) == 8


@pytest.mark.parametrize("sigma", [1.6, 2], ids=["first steps 4 times too long", "5 times"])
def test_iterated_filtering_finds_the_exact_maximum(sigma):
    data = simulated_data()
    best = optimize.minimize(lambda x: -kalman(data, level=x[0], sigma=x[1], start=x[2])[0].sum(), [2, 0.5, 1])
    fit = built().fit(
        data,
        estimate=["level", "sigma", "start"],
        params={"level": 1, "sigma": sigma, "start": 3},
        particles=1000,
        starts=3,
        seed=3,
    )
    assert kalman(data, **fit.params)[0].sum() > -best.fun - 0.3
    assert fit.loglik == pytest.approx(kalman(data, **fit.params)[0].sum(), abs=0.2)


@pytest.mark.parametrize("method", ["euler_multinomial", "ode"])
def test_parameters_are_recovered_from_simulated_data(method):
    regional = model("""
        time: {dt: 0.25, end: 40}
        strata: {region: [east, west]}
        parameters:
          Beta[region]: {value: [0.9, 0.6], range: [0, inf]}
          rho: {value: 0.4, range: [0, 1]}
        compartments: {"S[region]": 50000, "I[region]": 100}
        flows:
          infection[r in region]: S[r] -> I[r] at rate Beta[r] * I[r] / 50000
          recovery[r in region]: I[r] -> at rate 0.3
        accumulators: {"H[r in region]": "infection[r]"}
        observations:
          cases[r in region]: negative_binomial(mean = rho * H[r], size = 50)
    """)
    data = regional.simulate(seed=4, method=method).to_pandas("long")
    fit = regional.fit(
        data,
        estimate=["Beta", "rho"],
        params={"Beta": 0.75, "rho": 0.7},
        method=method,
        seed=5,
        particles=500,
        starts=4,
        replicates=2,
    )
    np.testing.assert_allclose([*fit.params["Beta"], fit.params["rho"]], [0.9, 0.6, 0.4], rtol=0.1)
    assert fit.estimated == ["Beta[east]", "Beta[west]", "rho"]


def test_the_profile_interval_matches_the_exact_one():
    data = simulated_data()

    def profiled(level):
        return -optimize.minimize_scalar(
            lambda sigma: -kalman(data, level=level, sigma=sigma)[0].sum(), bounds=(0.05, 3)
        ).fun

    top = optimize.minimize_scalar(lambda level: -profiled(level), bounds=(0, 4))
    exact = [
        optimize.brentq(lambda level: profiled(level) + top.fun + stats.chi2.ppf(0.95, 1) / 2, top.x, end)
        for end in (0, 4)
    ]
    profile = built().profile(
        "level",
        data,
        values=top.x + np.linspace(-0.6, 0.6, 13),
        estimate="sigma",
        particles=600,
        iterations=40,
        starts=1,
        seed=6,
    )
    np.testing.assert_allclose(profile.interval, exact, atol=0.06 * np.ptp(exact))
    assert profile.off_grid == (False, False) and len(profile.plot().axes) == 1


def test_a_deterministic_profile_is_exact_and_says_when_it_runs_off_the_grid():
    level = model(
        "time: {dt: 1}\nparameters: {m: 0}\ncompartments: {X: 0}\nobservations: {y: 'normal(mean = m, sd = 2)'}"
    )
    data = {"time": [1, 2, 3, 4], "y": [1, 2, 3, 6]}
    assert level.profile("m", data, values=range(8), method="ode").interval == pytest.approx(
        (3 - 1.96, 3 + 1.96), abs=0.005
    )
    with pytest.warns(compartc.CompartcWarning, match="runs off the grid at its upper end"):
        short = level.profile("m", data, values=range(5), method="ode")
    assert short.off_grid == (False, True) and "above 4" in repr(short)


def test_monte_carlo_error_widens_the_interval_and_a_cliff_makes_no_false_peak():
    x, random = np.linspace(-3, 3, 25), np.random.default_rng(7)
    cutoffs = [
        np.mean(
            [find_interval(x, -(x**2) / 2 + sd * random.normal(size=25), 0.95, noisy=True).cutoff for _ in range(10)]
        )
        for sd in (0, 0.8)
    ]
    assert cutoffs[0] == pytest.approx(1.9207, abs=1e-4) and cutoffs[1] > 1.96
    found = find_interval(x, np.where(x < -1, -900, -(x**2) / 2), 0.95, noisy=True)
    assert found.best == pytest.approx(0, abs=0.01) and found.coarse and -1.25 < found.grid[found.inside].min() < -1


DECAY = """
    time: {dt: 1}
    parameters: {r: 0.05, n: {value: 50, range: [0, inf]}, unused: 1}
    compartments: {X: n}
    flows: {loss: X -> at rate r}
    observations: {y: "binomial(size = X, prob = 0.9)"}
"""
DECAYED = {"time": [1, 2, 3, 4], "y": [45, 44, 46, 44]}


@pytest.mark.parametrize("method", ["euler_multinomial", "gillespie", "ode"])
def test_a_rate_without_a_range_is_warned_of_and_the_search_survives(method):
    with pytest.warns(compartc.CompartcWarning, match="'r' is estimated without a range"), allowing("is negative"):
        fit = model(DECAY).fit(DECAYED, estimate="r", step_size=0.05, seed=8, method=method, **QUICK)
    assert 0 <= fit.params["r"] < 0.05 and np.isfinite(fit.loglik)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"estimate": "m"}, "unknown parameter 'm'"),
        ({"estimate": "unused"}, "does not use 'unused'"),
        ({"estimate": []}, "name the parameters"),
        ({"estimate": "n"}, r"(?s)cannot begin.*round\("),
        ({"estimate": "n", "params": {"n": 0}}, "the end of its range"),
        ({"estimate": "r", "cooling": 2}, "at most 1"),
        ({"estimate": "r", "step_size": {"n": 1}}, "not estimated"),
        ({"estimate": "r", "starts": pd.DataFrame({"n": [1, 2]})}, "not estimated"),
    ],
)
def test_a_search_that_cannot_work_is_refused_before_it_begins(options, complaint):
    with pytest.raises(compartc.CompartcError, match=complaint), allowing("without a range"):
        model(DECAY).fit(DECAYED, **options)


def test_starts_may_be_a_table_and_disagreement_is_said():
    starts = pd.DataFrame({"level": [2, 40, -40]})
    fit = built().fit(
        simulated_data(), estimate="level", starts=starts, iterations=1, particles=200, step_size=0.01, seed=9
    )
    assert not fit.starts_agree and "do not agree: 1 of 3" in repr(fit)
    assert fit.traces.xs(0, level="iteration")["level"].tolist() == [2, 40, -40]


def test_a_fit_from_a_later_format_is_refused(folder):
    (folder / "fit.json").write_text(json.dumps({"format": "compartc-fit", "version": 2, "params": {}}))
    with pytest.raises(compartc.DataError, match="format version '2'"):
        built().simulate(times=[1], params="fit.json")
