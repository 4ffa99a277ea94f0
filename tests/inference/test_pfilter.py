import numpy as np
import pandas as pd
import pytest
from linear_gaussian import built, kalman, simulated_data
from native_harness import WIDTHS
from scipy import linalg, special, stats
from support import MODELS, ROOT, allowing, assert_mean, model, shipped

import compartc
from compartc.infer.likelihood.replicates import log_mean_exp

CONSETT = pd.read_csv(MODELS / "data" / "consett_1948.csv").query("week <= 42")
BEST = {"Beta": 3.63, "mu_IR": 2, "rho": 0.0557, "eta": 0.6126}


@pytest.mark.parametrize(
    "row", pd.read_csv(ROOT / "tests" / "reference" / "pomp_logliks.csv").to_dict("records"), ids=range(4)
)
def test_log_likelihoods_agree_with_pomp(row):
    params = {} if row["params"] == "defaults" else dict(pair.split("=") for pair in row["params"].split())
    pf = shipped(row["model"]).pfilter(
        None if row["data"] == "all" else CONSETT, params=params, particles=row["particles"], replicates=10, seed=1
    )
    error = np.hypot(pf.logliks.std(ddof=1), row["sd_of_runs"]) / np.sqrt(10)
    assert abs(pf.logliks.mean() - row["mean_of_runs"]) < 4.5 * error + 0.005
    assert pf.cond_loglik.shape == pf.ess.shape == (10, len(pf.times))


@pytest.mark.parametrize("method", ["euler_multinomial", "sde", "gillespie"])
def test_the_filter_matches_kalman(method):
    data = simulated_data()
    cond_loglik, mean, variance = kalman(data)
    pf = built().pfilter(data, particles=10_000, replicates=10, seed=2, method=method, bands=True)
    assert abs(pf.loglik - cond_loglik.sum()) < 0.1 and 0.003 < pf.loglik_se < 0.05
    np.testing.assert_allclose(pf.cond_loglik.mean(axis=0), cond_loglik, atol=0.06)
    np.testing.assert_allclose(pf.means["X"], mean, atol=0.025)
    np.testing.assert_allclose(
        pf.bands["X"], stats.norm(mean, variance**0.5).ppf([[0.025], [0.25], [0.5], [0.75], [0.975]]), atol=0.07
    )
    assert (pf.cond_loglik[:, 10] == 0).all() and np.allclose(pf.ess[:, 10], 10_000)


@pytest.mark.parametrize(
    ("method", "strata", "particles"),
    [("gillespie", "", 5), ("gillespie", "strata: {u: 1}", 9), ("euler_multinomial", "", 300)],
)
def test_the_likelihood_is_unbiased_even_with_few_particles(method, strata, particles):
    """A pure death process, whose likelihood a forward recursion gives."""
    dying = model(
        f"time: {{dt: 1}}\n{strata}\ncompartments: {{X: 12}}\nflows: {{loss: X -> at rate 0.2}}\n"
        f"observations: {{y: poisson(mean = X + 0.5)}}"
    )
    counts, states = [9, 11, 4, 5], np.arange(13)
    step = linalg.expm(0.2 * (np.diag(states[1:], -1) - np.diag(states)))
    forward = np.eye(13)[12]
    for count in counts:
        forward = forward @ step * stats.poisson.pmf(count, states + 0.5)
    pf = dying.pfilter(
        {"time": [1, 2, 3, 4], "y": counts}, particles=particles, replicates=1200, seed=3, method=method, threads=1
    )
    assert_mean(np.exp(pf.logliks) / forward.sum(), 1)


def test_a_deterministic_method_gives_the_exact_likelihood_and_a_gap_still_resets():
    data = CONSETT.astype(float)
    data.loc[[4, 17], "cases"] = np.nan
    for method in ("ode", "euler_ode"):
        mean = 0.0557 * shipped("consett_sir").simulate(times=data.week, params=BEST, method=method)["H"][0]
        pf = shipped("consett_sir").pfilter(data, params=BEST, method=method)
        assert pf.loglik == pytest.approx(np.nansum(stats.nbinom.logpmf(data.cases, 10, 10 / (10 + mean))), rel=1e-10)
        assert pf.loglik_se == 0


def test_impossible_data_give_minus_infinity_and_the_filter_goes_on():
    data = CONSETT.copy()
    data.loc[2, "cases"] = 5000
    with pytest.warns(compartc.CompartcWarning, match=r"no particle can explain the data at time 3 \(reports = 5000\)"):
        pf = shipped("consett_binomial").pfilter(data[:8], particles=2000, seed=4)
    assert pf.loglik == -np.inf and np.isfinite(np.delete(pf.cond_loglik, 2)).all() and pf.ess[0, 2] == 0


@pytest.mark.parametrize("method", ["euler_multinomial", "euler_binomial", "euler_poisson", "sde", "gillespie"])
def test_the_result_does_not_depend_on_threads(method):
    with allowing("cut back"):
        runs = [
            shipped("consett_sir").pfilter(CONSETT[:16], params=BEST, particles=1500, seed=5, method=method, threads=n)
            for n in (1, 2, 5)
        ]
    assert np.isfinite(runs[0].loglik) and np.isnan(runs[0].loglik_se)
    for other in runs[1:]:
        np.testing.assert_array_equal(other.cond_loglik, runs[0].cond_loglik)
        np.testing.assert_array_equal(other.means["I"], runs[0].means["I"])


def test_a_fault_in_a_filter_is_an_error_and_not_a_zero_weight():
    fading = model(
        "time: {dt: 1}\ncompartments: {X: 90}\nflows: {loss: X -> at rate 0.1 - t / 25}\n"
        "observations: {y: poisson(mean = X)}"
    )
    with pytest.raises(compartc.SimulationError, match=r"'loss' is negative .* at time 3, in particle 1\n"):
        fading.pfilter({"time": [1, 5], "y": [80, 70]}, particles=2000, threads=3)


def test_log_mean_exp_and_its_jackknife():
    logliks = np.array([-1000, -1001.5, -999.2, -1003])
    without = [special.logsumexp(np.delete(logliks, i)) for i in range(4)]
    assert log_mean_exp(logliks) == pytest.approx(
        (special.logsumexp(logliks) - np.log(4), np.sqrt(3) * np.std(without))
    )


def test_a_forecast_carries_on_from_the_filtered_state():
    data = simulated_data()
    _, mean, variance = kalman(data)[:, -1]
    pf = built().pfilter(data, particles=20_000, replicates=2, seed=6)
    ahead = pf.forecast([data.time.iloc[-1] + 1], nsim=20_000, seed=7, params=pd.DataFrame({"level": [2, 10]}))
    for draws, level in zip(ahead["X"].reshape(2, -1), (2, 10), strict=True):
        assert draws.mean() == pytest.approx(level + 0.75**2 * (mean - level), abs=0.025)
        assert draws.var() == pytest.approx(variance * 0.75**4 + 0.125 * (1 + 0.75**2), rel=0.06)
    with pytest.raises(compartc.DataError, match="before the start"):
        pf.forecast([1])


def test_a_forecast_neither_repeats_an_event_nor_keeps_the_last_count():
    topped = model("""
        time: {dt: 1}
        compartments: {X: 0}
        flows: {arrival: -> X at total 2}
        accumulators: {H: arrival}
        events: {gift: {at: 1, every: 1, move: -> X, count: 10}}
        observations: {y: poisson(mean = H)}
    """)
    ahead = topped.pfilter({"time": [1, 2], "y": [2, 2]}, method="ode").forecast([3, 5], nsim=1)
    np.testing.assert_allclose([ahead["X"][0], ahead["H"][0]], [[36, 60], [2, 4]])


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize(("particles", "sd"), [(5, 1), (17, 1), (1003, 5), (1003, 0.3), (3001, 0.03)])
def test_each_parent_has_its_share_of_offspring_with_all_its_states(width, particles, sd, monkeypatch):
    """A small sd leaves the parents far apart, and a large one side by side."""
    monkeypatch.setenv("COMPARTC_VECTORS", width)
    still = model("""
        time: {dt: 1}
        parameters: {sd: 1}
        variables:
          X: {initial: "normal(mean = 0, sd = 1)", derivative: 0}
          Y: {initial: 2 * X, derivative: 0}
        observations:
          y: normal(mean = X, sd = sd)
    """)
    pf = still.pfilter(pd.DataFrame({"time": [1], "y": [0.2]}), params={"sd": sd}, particles=particles, seed=1)
    x, y = pf._results[0]["population"]
    parents, offspring = np.unique(x, return_counts=True)
    assert np.abs(offspring - stats.norm.pdf(0.2, parents, sd) / np.exp(pf.loglik)).max() < 1
    np.testing.assert_array_equal(y, 2 * x)


def test_data_without_any_value_get_a_warning():
    with pytest.warns(compartc.CompartcWarning, match="every value in the data is missing"):
        assert shipped("consett_sir").pfilter(CONSETT.assign(cases=np.nan), particles=10).loglik == 0
