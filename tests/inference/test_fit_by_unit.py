"""Fits, profiles and posteriors by unit, against the Kalman filter."""

import numpy as np
import pytest
from panels import PANEL, exact_maximum, kalman_by_unit, kalman_jointly, panel, simulated
from scipy import optimize
from shared_panels import SharedPanel
from support import allowing, model

import compartc

SEEDED = "    events: {kick: {at: 3, set: {'x[1]': 'x[1]'}}}"


@pytest.mark.parametrize(("shared", "extra"), [([], ""), (["a", "tau"], ""), (["a", "tau"], SEEDED)])
def test_own_and_shared_parameters_reach_the_exact_maximum(shared, extra):
    built = panel(10, extra)
    data, y = simulated(built, 40, 1, level=np.linspace(-2, 2, 10))
    highest = exact_maximum(y, shared)[0]
    start = {"a": 0.3, "tau": 1.5} if shared else None
    fit = built.fit(
        data, estimate=["level", *shared], params=start, particles=500, iterations=50, starts=2, replicates=2, seed=1
    )
    reached = kalman_by_unit(y, fit.params["level"], **{name: fit.params[name] for name in shared})[0].sum()
    assert highest - 0.8 < reached <= highest + 1e-6 and fit.loglik == pytest.approx(reached, abs=2)
    assert fit.by == "town" and ("its own best start" in repr(fit)) == (not shared)


def test_the_shared_parameters_of_two_hundred_units_are_not_biased():
    built = panel(200)
    data, y = simulated(built, 40, 1, level=np.linspace(-2, 2, 200))
    highest, levels, _ = exact_maximum(y, ["a", "tau"])
    settings = {"particles": 700, "iterations": 30, "starts": 1, "replicates": 2, "seed": 1}
    fit = built.fit(data, estimate=["level", "a", "tau"], params={"a": 0.5, "tau": 1}, **settings)
    shared = {name: fit.params[name] for name in ("a", "tau")}
    assert kalman_by_unit(y, levels, **shared)[0].sum() > highest - 1.5
    assert np.sqrt(np.mean((fit.params["level"] - levels) ** 2)) < 0.12  # a standard error is 0.3


def test_a_fit_of_coupled_units_finds_their_coupling():
    built = panel(12)
    data, y = simulated(built, 60, 1, g=0.3)
    exact = optimize.minimize_scalar(lambda g: -kalman_jointly(y, g), bounds=(0, 0.7)).x
    fit = built.fit(
        data, estimate="g", params={"g": 0.05}, by="town", particles=300, iterations=30, starts=1, replicates=2, seed=1
    )
    assert fit.params["g"] == pytest.approx(exact, abs=0.07) and "approximation" in repr(fit)


def test_a_search_resumes_from_its_checkpoint_and_never_ends_below_its_start(folder):
    built = panel(3)
    data, y = simulated(built, 20, 1)
    best = exact_maximum(y, [])[1]
    settings = {
        "estimate": "level",
        "params": {"level": best},
        "particles": 200,
        "iterations": 25,
        "starts": 1,
        "seed": 1,
    }
    first = built.fit(data, step_size=300, checkpoint="kept", **settings)
    assert (kalman_by_unit(y, first.params["level"])[0] > kalman_by_unit(y, best)[0] - 0.6).all()
    (folder / "kept" / "search-0-pass-17-unit-1.npz").unlink()
    np.testing.assert_array_equal(
        built.fit(data, step_size=300, checkpoint="kept", threads=1, **settings).traces, first.traces
    )


def test_a_profile_of_a_shared_parameter_over_the_units_own():
    built = panel(5)
    data, y = simulated(built, 30, 2)
    values = np.linspace(0.55, 1.15, 7)
    with allowing("interval"):
        profile = built.profile(
            "tau", data, values=values, estimate="level", particles=400, iterations=15, starts=1, replicates=3, seed=1
        )

    def exact(tau):
        down, middle, up = (kalman_by_unit(y, level, tau=tau)[0] for level in (-1, 0, 1))
        return (middle + (up - down) ** 2 / (8 * (2 * middle - up - down))).sum()

    np.testing.assert_allclose(profile.loglik, [exact(tau) for tau in values], atol=1.2)


def test_independent_units_with_a_hierarchical_prior_are_sampled_exactly():
    built = panel(4)
    built = compartc.loads(built._program.model.source.text.replace("parameters:", "parameters:\n  centre: 0"))
    data, y = simulated(built, 6, 3, level=[0, 1, 2, 3])
    priors = {"centre": "normal(mean = 0, sd = 2)", "level": "normal(mean = centre, sd = 1)"}
    posterior = built.sample(data, priors=priors, ess=500, seed=1)
    down, middle, up = (kalman_by_unit(y, level)[0] for level in (-1, 0, 1))
    covariance = np.linalg.inv(np.linalg.inv(4 + np.eye(4)) + np.diag(2 * middle - up - down))
    summary = posterior.summary().loc[[f"level[{n}]" for n in range(4)]]
    assert posterior.converged and posterior.by == "town"
    assert (
        np.abs(summary["mean"] - covariance @ (up - down) / 2) < 4.5 * summary["sd"] / np.sqrt(summary["ess"])
    ).all()
    np.testing.assert_allclose(summary["sd"], np.sqrt(covariance.diagonal()), rtol=0.15)
    assert posterior.paths(20, seed=1)["x"].shape == (20, 6, 4) and posterior.forecast([7], nsim=5)["y"].shape == (
        5,
        1,
        4,
    )
    with pytest.raises(compartc.DataError, match="would not give the exact posterior"):
        built.sample(data, priors=priors, params={"g": 0.1}, by="town")


def test_an_evolution_strategy_takes_each_unit_along_a_ridge_to_its_maximum():
    built = model("""
        time: {dt: 1}
        strata: {town: 2, power: 3}
        parameters: {"b[town, power]": {value: 1, range: [-inf, inf]}}
        noise: {"e[town]": "normal(mean = 0, sd = 0.1)"}
        variables: {"x[u in town]": {initial: 0, next: "e[u]"}}
        observations:
          y[u in town]: normal(mean = x[u] + sum(b[u, k] * (1 + t / 30)^k for k in power), sd = 0.5)
    """)
    data, y = simulated(built, 30, 1, b=[[9, -8, 3], [-6, 7, 0]])
    powers = np.vander(1 + np.arange(1, 31) / 30, 3, increasing=True)
    fit = built.fit(data, estimate="b", particles=100, iterations=60, starts=1, replicates=2, seed=1)
    least = np.linalg.lstsq(powers, y, rcond=None)[1]
    below = (((y - powers @ fit.params["b"].T) ** 2).sum(axis=0) - least) / (2 * 0.26)
    assert below.max() < 0.3 and "refined the estimates of 2 units" in repr(fit)
    assert np.array_equal(built.simulate(times=[1], params=fit).params["b"], fit.params["b"])


READS_ANOTHERS = """
    time: {dt: 1}
    strata: {town: 2}
    parameters:
      b[town]: {value: 1, range: [-inf, inf]}
      g: 0
      lockdown: {value: 0.5, range: [0, 1]}
    covariates: {mixing: {values: {0: 1, 10: lockdown}, interpolate: step}}
    noise: {"e[town]": "normal(mean = 0, sd = 0.1)"}
    variables: {"x[u in town]": {initial: 0, next: "e[u] + g * x[1 - u]"}}
    observations: {"y[u in town]": "normal(mean = x[u] + b[1 - u] + mixing, sd = 0.3)"}
"""


def test_a_fit_goes_jointly_or_refuses_where_a_swarm_by_unit_would_be_wrong():
    built = model(READS_ANOTHERS)
    data, y = simulated(built, 20, 1, b=[0, 2])
    settings = {"particles": 300, "iterations": 40, "starts": 1, "replicates": 2, "seed": 1}
    fit = built.fit(data, estimate="b", **settings)
    assert fit.by is None
    np.testing.assert_allclose(fit.params["b"][::-1], y.mean(axis=0) - (9 + 11 * 0.5) / 20, atol=0.1)
    assert built.fit(data, estimate="lockdown", params={"b": [0, 2]}, **settings).by is None
    for name, g, message in [("b", 0, "entry of another"), ("b", 0.1, "entry of another"), ("lockdown", 0, "no town")]:
        with pytest.raises(compartc.ModelError, match=f"(?s){message}.*by=False"):
            built.fit(data, estimate=name, params={"g": g}, by="town", **settings)


@pytest.mark.parametrize("seed", [0, 2, 3], ids=["short", "ragged", "short, with five unknowns"])
def test_shared_unknowns_of_short_series_reach_the_exact_maximum(seed):
    """Wide swarms of a shared mean would pass for differences between the units, and drive the process noise to 0."""
    fit, short = SharedPanel(seed).fit(particles=500, starts=2, replicates=2, seed=1)
    assert short < 0.5 and fit.starts["loglik"][0] > fit.loglik - 5


def test_a_parameter_that_only_a_term_of_zero_reads_is_flat():
    built = model((PANEL % (3, 3)).replace("g * (x", "g * b * (x").replace("parameters:", "parameters:\n      b: 1"))
    with pytest.warns(compartc.CompartcWarning, match="flat in b"):
        built.fit(simulated(built, 5, 1)[0], estimate="b", particles=100, iterations=2, starts=1, replicates=2, seed=1)
