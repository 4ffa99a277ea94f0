"""A posterior in ArviZ."""

import functools

import arviz
import known_posteriors as known
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats
from support import model

import compartc

TEXT = """
    method: ode
    time: {unit: day, start: 2024-03-01, dt: 0.5}
    strata: {town: [A, B]}
    parameters:
      r: {value: 0.3, range: [0, inf], prior: "lognormal(meanlog = -1, sdlog = 1)"}
      X0[town]: [100, 60]
    compartments:
      X[p in town]: X0[p]
    flows:
      decay[p in town]: X[p] -> at rate r
    observations:
      y[p in town]: poisson(mean = X[p])
"""
TIMES, COUNTS = np.arange(1, 7), np.array([[70, 57, 45, 28, 20, 18], [41, 35, 22, 20, 12, 9]])
DATA = {"time": TIMES, "y[A]": COUNTS[0], "y[B]": COUNTS[1]}


@functools.cache
def inferred():
    return model(TEXT).sample(DATA, seed=1).to_arviz()


def means_of(found):
    return np.exp(-found.posterior["r"].values[..., None, None] * TIMES[:, None]) * [100, 60]


def test_the_groups_hold_the_data_their_densities_and_fresh_draws():
    found = inferred()
    assert found.log_likelihood["y"].dims == found.posterior_predictive["y"].dims == ("chain", "draw", "time", "town")
    assert (found.observed_data["y"].values == COUNTS.T).all() and str(found.observed_data["time"].values[0])[
        :10
    ] == "2024-03-02"
    assert found.log_likelihood["y"].values == pytest.approx(stats.poisson.logpmf(COUNTS.T, means_of(found)), rel=1e-6)
    scores = (found.posterior_predictive["y"].values - means_of(found)) / np.sqrt(means_of(found))
    assert abs(scores.mean()) < 0.04 and scores.std() == pytest.approx(1, abs=0.03)
    prior = stats.norm.logpdf(np.log(found.posterior["r"].values), -1)
    assert found.sample_stats["lp"].values == pytest.approx(
        prior + found.log_likelihood["y"].values.sum(axis=(2, 3)), rel=1e-6
    )


def test_loo_compare_and_the_predictive_plot_work():
    worse = model(TEXT.replace("[100, 60]", "[100, 75]")).sample(DATA, seed=1).to_arviz()
    assert list(arviz.compare({"worse": worse, "right": inferred()}).index) == ["right", "worse"]
    r = np.linspace(0.2, 0.45, 2001)[:, None, None]
    terms = stats.poisson.pmf(COUNTS.T, np.exp(-r * TIMES[:, None]) * [100, 60])
    weights = stats.lognorm.pdf(r, 1, 0, np.exp(-1)) * terms.prod(axis=(1, 2), keepdims=True)
    loo = arviz.loo(inferred())
    is_old = arviz.__version__.startswith("0.")
    expected = np.log(weights.sum() / (weights / terms).sum(axis=0)).sum()
    assert (loo.elpd_loo if is_old else loo.elpd) == pytest.approx(expected, abs=0.15)
    arviz.plot_ppc(inferred(), num_pp_samples=5) if is_old else arviz.plot_ppc_dist(inferred(), num_samples=5)
    pyplot.close("all")


def test_missing_censored_and_repeated_values_each_have_one_entry():
    table = {"time": [1, 2, 2, 3, 4], "y[A]": ["70", "57", "50", "NA", "<=30"], "y[B]": ["NA"] * 5}
    found = model(TEXT).sample(compartc.table(table, replicates=True), seed=1, ess=100).to_arviz()
    means = means_of(found)[..., 0]
    terms = [*stats.poisson.logpmf([70, 57, 50], means[..., [0, 1, 1]]).T, stats.poisson.logcdf(30, means[..., 3]).T]
    assert found.log_likelihood["y"].values == pytest.approx(np.transpose(terms), rel=1e-6, abs=1e-8)
    assert found.observed_data["y"].values.tolist() == [70, 57, 50, 30]
    drawn = found.posterior_predictive["y"].values
    assert (drawn[..., 1] != drawn[..., 2]).mean() > 0.8 and len(set(found.observed_data["y_value"].values)) == 4


def test_the_densities_are_given_the_random_values_and_a_filter_has_none():
    case = known.drifting()
    found = case.sample().to_arviz()
    means, sds = (values["X"] for values in case.paths)
    expected = stats.norm.logpdf(case.data["y"], means, 0.5) - sds**2 / (2 * 0.5**2)
    assert found.log_likelihood["y"].mean(["chain", "draw"]).values == pytest.approx(expected, abs=0.12)
    assert list(found.posterior.data_vars) == ["tau"] and {"diverging", "energy"} <= set(found.sample_stats.data_vars)
    filtered = case.sample(method="sde", ess=100).to_arviz()
    assert not hasattr(filtered, "log_likelihood") and "particle filter" in filtered.posterior.attrs["log_likelihood"]
    assert filtered.posterior_predictive["y"].mean(["chain", "draw"]).values == pytest.approx(means, abs=0.2)
