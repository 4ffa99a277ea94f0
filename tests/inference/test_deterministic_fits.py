"""Searches by gradients and their fallback, and standard errors from the curvature."""

import json
from pathlib import Path

import known_posteriors as known
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from support import allowing, model

ODE = {"method": "ode", "starts": 3, "seed": 1, "threads": 1}
TIMES = np.arange(1, 31)
NOISE = np.random.default_rng(0).normal(size=30)
COUNTS = np.random.default_rng(1).poisson(20, 30)
STORED = Path(__file__).parent.parent / "product" / "stored"


def static(observation):
    return model(f"""
        time: {{dt: 1}}
        parameters:
          free: {{value: 0, range: [-inf, inf]}}
          a: {{value: 1, range: [0, inf]}}
          b: {{value: 10, range: [0, inf]}}
          below: {{value: 1, range: [-inf, 5]}}
          share: {{value: 0.5, range: [0, 2]}}
        compartments: {{X: 0}}
        observations:
          y: {observation}
    """)


def series(values):
    return {"time": TIMES, "y": values}


@pytest.mark.parametrize("shift", [0, 2000])
def test_a_regression_has_the_covariance_of_least_squares_on_every_scale(shift):
    """With the shift, the intercept and the slope have a correlation of -0.99999."""
    design = np.column_stack([np.ones(30), TIMES + shift, np.sin(TIMES)])
    y = design @ [3, 0.8, -2] + NOISE
    coefficients, (squares,), *_ = np.linalg.lstsq(design, y, rcond=None)
    expected = np.zeros((4, 4))
    expected[:3, :3], expected[3, 3] = squares / 30 * np.linalg.inv(design.T @ design), squares / 30 / 60
    names, errors = ["free", "share", "below", "b"], np.sqrt(expected.diagonal())
    line = static(f"normal(mean = free + share * (t + {shift}) + below * sin(t), sd = b)")
    fit = line.fit(series(y), estimate=names, **ODE)
    assert (np.abs([fit.params[name] for name in names[:3]] - coefficients) < 0.01 * errors[:3]).all()
    assert fit.se == pytest.approx(dict(zip(names, errors, strict=True)), rel=1e-3)
    assert np.abs((fit.covariance.loc[names, names].to_numpy() - expected) / np.outer(errors, errors)).max() < 2e-3
    assert f"(standard error {errors[3]:.3g})" in repr(fit) and "Nelder-Mead" not in repr(fit)


def test_the_errors_of_a_decay_are_those_of_a_poisson_regression():
    decay = model("""
        time: {dt: 1}
        parameters: {r: {value: 0.5, range: [0, inf]}, X0: {value: 100, range: [0, inf]}}
        compartments: {X: X0}
        flows: {loss: X -> at rate r}
        observations: {y: "poisson(mean = X)"}
    """)
    data = series(np.random.default_rng(2).poisson(400 * np.exp(-0.1 * TIMES)))
    fit = decay.fit(data, estimate=["r", "X0"], **ODE)
    mean = fit.params["X0"] * np.exp(-fit.params["r"] * TIMES)
    slopes = np.column_stack([-TIMES, np.full(30, 1 / fit.params["X0"])])
    assert fit.covariance.to_numpy() == pytest.approx(np.linalg.inv(slopes.T * mean @ slopes), rel=1e-3)
    assert "gradients and curvature" in repr(decay.profile("r", data, estimate="X0", params=fit.params, **ODE))


def test_an_estimate_at_a_bound_has_no_error_and_the_others_take_it_as_known():
    y = 20 + NOISE
    fit = static("normal(mean = 21 + a, sd = b)").fit(series(y), estimate=["a", "b"], **ODE)
    sd = np.sqrt(np.mean((y - 21) ** 2))
    assert fit.loglik == pytest.approx(stats.norm.logpdf(y, 21, sd).sum(), abs=1e-5)
    assert np.isnan(fit.se["a"]) and fit.se["b"] == pytest.approx(sd / np.sqrt(60), rel=1e-3)
    assert "for a: the data allow the end of the range" in repr(fit) and "take a as known" in repr(fit)
    assert "Nelder-Mead" not in repr(fit)


@pytest.mark.parametrize("mean", ["a * b", "a + b"])
def test_a_ridge_has_no_errors_even_from_one_start_and_leaves_the_others_theirs(mean):
    y = 20 + NOISE
    ridge = static(f"normal(mean = {mean}, sd = share)")
    fit = ridge.fit(series(y), estimate=["a", "b", "share"], params={"a": 8}, **ODE | {"starts": 1})
    assert np.isnan([fit.se["a"], fit.se["b"]]).all() and "for a, b: the likelihood is flat" in repr(fit)
    assert fit.se["share"] == pytest.approx(y.std() / np.sqrt(60), rel=1e-3)


def test_a_kink_at_the_maximum_is_found_by_nelder_mead_and_has_no_error():
    fit = static("normal(mean = 1 + abs(free - 2), sd = b)").fit(series(NOISE), estimate=["free", "b"], **ODE)
    assert [fit.params["free"], fit.params["b"]] == pytest.approx([2, np.sqrt(np.mean((NOISE - 1) ** 2))], abs=1e-3)
    assert np.isnan(list(fit.se.values())).all() and "an edge in free" in repr(fit) and "Nelder-Mead" in repr(fit)


def test_a_maximum_at_the_edge_of_an_impossible_region_has_no_error():
    with allowing("short of the maximum"):
        fit = static("poisson(mean = free - t / 30)").fit(series(0 * TIMES), estimate="free", params={"free": 5}, **ODE)
    assert fit.params["free"] == pytest.approx(1, abs=1e-4) and np.isnan(fit.se["free"]) and "Nelder-Mead" in repr(fit)


def test_the_time_of_an_event_is_found_across_the_jumps_of_the_likelihood():
    pulse = model("""
        time: {dt: 1}
        parameters: {day: {value: 8.5, range: [0, 30]}, r: {value: 0.3, range: [0, inf]}}
        compartments: {X: 0, Y: 100}
        flows: {loss: X -> at rate r}
        events: {release: {at: day, move: Y -> X, fraction: 1}}
        observations: {y: "normal(mean = X, sd = 1)"}
    """)

    def residuals(day, r):
        return y - (day < TIMES) * 100 * np.exp(-r * (TIMES - day))

    y = NOISE + (TIMES > 14.4) * 100 * np.exp(-0.1 * (TIMES - 14.4))
    best = optimize.least_squares(lambda values: residuals(*values), [14.4, 0.1])
    fit = pulse.fit(series(y), estimate=["day", "r"], **ODE | {"starts": 2})
    assert [fit.params["day"], fit.params["r"]] == pytest.approx(best.x, rel=1e-4)
    assert list(fit.se.values()) == pytest.approx(np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal()), rel=0.02)


def test_a_fixed_delay_is_found():
    lagged = model("""
        time: {dt: 1}
        parameters: {delay: {value: 2, range: [0.5, 10]}}
        variables: {X: {initial: 0, derivative: 2}}
        observations: {y: "normal(mean = lag(X, delay), sd = 1)"}
    """)
    y = 2 * (TIMES - 4.3) + NOISE
    data = {"time": TIMES[10:], "y": y[10:]}
    stairs = lagged.fit(data, estimate="delay", **ODE | {"starts": 1, "method": "euler_ode"})
    assert stairs.loglik == pytest.approx(stats.norm.logpdf(y, 2 * (TIMES - 4))[10:].sum())  # in whole steps
    assert np.isnan(stairs.se["delay"]) and "Nelder-Mead" in repr(stairs)


def test_a_stochastic_fit_has_no_errors_and_points_to_the_profile():
    fit = static("poisson(mean = a)").fit(series(COUNTS), estimate="a", particles=50, iterations=10, starts=1, seed=1)
    assert np.isnan(fit.se["a"]) and fit.covariance.isna().all(axis=None) and "profile gives intervals" in repr(fit)


def test_errors_are_saved_and_a_stored_fit_with_them_opens(tmp_path):
    counts = static("poisson(mean = b)")
    counts.fit(series(COUNTS), estimate="b", **ODE).save(tmp_path / "fit.json")
    for file in (tmp_path / "fit.json", STORED / "fit_1_with_errors.json"):
        saved = json.loads(file.read_text())
        assert (saved["version"], saved["se_notes"]) == (1, [])
        assert [saved["se"]["b"] ** 2, *saved["covariance"][0]] == pytest.approx([COUNTS.mean() / 30] * 2, rel=1e-4)
        loglik = counts.pfilter(series(COUNTS), params=file, method="ode").loglik
        assert loglik == pytest.approx(stats.poisson.logpmf(COUNTS, COUNTS.mean()).sum())


def test_thirty_unknowns_of_an_age_structured_model_reach_the_likelihood_of_the_truth():
    aged = model("""
        time: {dt: 1}
        strata: {age: 10}
        parameters:
          beta[age]: {value: 1, range: [0, inf]}
          gamma[age]: {value: 0.5, range: [0, inf]}
          rho[age]: {value: 0.5, range: [0, 1]}
        compartments:
          S[age]: 100000
          I[age]: 20
        flows:
          infection[a in age]: S[a] -> I[a] at rate beta[a] * (I[a] + sum(I[b] for b in age) / 10) / 200000
          recovery[a in age]: I[a] -> at rate gamma[a]
        observations:
          y[a in age]: poisson(mean = rho[a] * I[a])
    """)
    random = np.random.default_rng(4)
    truth = random.uniform([[0.6], [0.2], [0.2]], [[1.4], [0.5], [0.8]], (3, 10)).ravel()

    def means(values):
        beta, gamma, rho = values.reshape(3, 10)

        def slopes(_, state):
            susceptible, infected = state.reshape(2, 10)
            cases = susceptible * beta * (infected + infected.mean()) / 200_000
            return np.concatenate([-cases, cases - gamma * infected])

        start = np.repeat([1e5, 20], 10)
        return rho[:, None] * integrate.solve_ivp(slopes, (0, 30), start, "DOP853", TIMES, rtol=1e-9).y[10:]

    y = random.poisson(means(truth))
    data = {"time": TIMES} | {f"y[{label}]": row for label, row in zip(aged.strata["age"], y, strict=True)}
    fit = aged.fit(data, estimate=["beta", "gamma", "rho"], method="ode", seed=1)
    # Twice the gain over the truth is chi-squared, with 30 degrees of freedom.
    assert 5 < fit.loglik - stats.poisson.logpmf(y, means(truth)).sum() < 35 and "Nelder-Mead" not in repr(fit)
    estimate = np.concatenate([fit.params[name] for name in ("beta", "gamma", "rho")])
    roots = optimize.approx_fprime(estimate, lambda values: 2 * np.sqrt(means(values)).ravel(), 1e-6)
    by_fisher = np.sqrt(np.linalg.inv(roots.T @ roots).diagonal())
    assert list(fit.se.values()) == pytest.approx(by_fisher, rel=0.1)


def test_a_start_that_faults_all_round_is_moved_towards_the_first():
    built = model(known.static('"b[k]": 1', '"y[j in k]": "normal(mean = sqrt(100 - b[j]), sd = 1)"', "{k: 7}"))
    starts = [dict.fromkeys([f"b[{n}]" for n in range(7)], value) for value in (1, 300)]
    fit = built.fit(known.row([9] * 7), estimate=["b"], starts=pd.DataFrame(starts), seed=1)
    assert fit.starts["loglik"].tolist() == pytest.approx([7 * stats.norm.logpdf(0)] * 2)
