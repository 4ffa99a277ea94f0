"""`sample` against posteriors that are known, and what it says when it cannot be trusted."""

import known_posteriors as known
import numpy as np
import pytest
from known_posteriors import static
from scipy import signal, stats
from support import SIGNIFICANCE, model

import compartc
from compartc.infer.bayes import diagnostics
from compartc.infer.bayes.rounds import Draws

DATA = {"time": [1], "y": [2]}
QUICK = {"seed": 1, "threads": 1, "ess": 300}


@pytest.fixture(scope="module")
def normal():
    return model(static("a: 1, s: 1", 'y: "normal(mean = a, sd = s)"'))


@pytest.mark.parametrize("name", ["hierarchy", "random_walk", "ridge"])
def test_moments_and_evidence(name):
    case = getattr(known, name)()
    case.check(case.sample())


def test_points_that_the_chains_never_reached_forbid_convergence():
    """Chains that all miss the same tail of a normal posterior pass every other test."""
    random = np.random.default_rng(1)
    draws, others = stats.truncnorm(-9, 2).rvs((100, 48, 1), random_state=random), random.normal(size=1000)
    for points, enough in ((others, False), (others[others < 2], True)):
        missed = diagnostics.unreached(draws[..., 0], points)  # as if the log ratio to the mixture were x
        assert (Draws({}, draws, 1, *diagnostics.diagnose(draws), 0, missed).share_of(1000) >= 1) == enough


def test_two_separate_modes_get_their_weights():
    case = known.two_modes()
    post = case.sample()
    case.check(post)
    assert (post.draws["a"] < 0).mean() == pytest.approx(1 / (1 + np.exp(4 / 1.5**2)), abs=0.05)


def test_the_claimed_errors_are_the_scatter_over_seeds(normal):
    """tools/calibrate.py does this closely, with more seeds and harder posteriors."""
    errors = []
    for seed in range(4):
        post = normal.sample(DATA, priors={"a": "normal(mean = 0, sd = 1)"}, **QUICK | {"seed": seed, "ess": 100})
        a, evidence = post.summary().loc["a"], stats.norm.logpdf(2, 0, 2**0.5)
        errors += [(a["mean"] - 1) * (2 * a["ess"]) ** 0.5, (post.log_evidence - evidence) / post.log_evidence_se]
    assert 0.15 < np.sqrt(np.mean(np.square(errors))) < 2.3


def autoregression(steps, chains, unknowns):
    """Its effective size is a ninth of its length."""
    shocks = np.random.default_rng(1).normal(size=(steps + 50, chains, unknowns))
    return signal.lfilter([0.6], [1, -0.8], shocks, axis=0)[50:]


def test_the_effective_size_is_that_of_theory_and_of_arviz():
    import arviz

    draws = autoregression(300, 96, 20)
    sizes, _, rhats = diagnostics.diagnose(draws)
    assert np.mean(sizes) == pytest.approx(300 * 96 / 9, rel=0.12) and rhats.max() < diagnostics.MOST_RHAT
    assert np.mean(sizes) == pytest.approx(np.mean([arviz.ess(draws[:, :, n].T) for n in range(5)]), rel=0.15)


@pytest.mark.parametrize(("shift", "factor"), [(0.5, 1), (0, 1.8)])
def test_rhat_finds_a_run_with_another_mean_or_spread_as_arviz_does(shift, factor):
    import arviz

    draws = autoregression(100, 48, 1)
    draws[:, :12] = shift + factor * draws[:, :12]
    rhat = diagnostics.diagnose(draws)[2][0]
    assert rhat > diagnostics.MOST_RHAT
    assert rhat - 1 == pytest.approx(arviz.rhat(draws[:, :, 0].T.reshape(4, -1)) - 1, rel=0.3)


def test_one_chain_that_sticks_in_a_tail_spoils_the_effective_size():
    draws = autoregression(300, 48, 1)
    draws[:, 0] = 3
    assert diagnostics.diagnose(draws)[0][0] < 500  # and not 1,600


def test_the_error_of_the_evidence_is_its_scatter():
    """The posterior is N(0, 1) with an evidence of 1, and the proposal N(0.5, 1.5)."""

    def ratio(x):
        return stats.norm.logpdf(x) - stats.norm.logpdf(x, 0.5, 1.5)

    random, draws = np.random.default_rng(2), ratio(autoregression(40, 48, 200))
    fresh = np.where(random.random(draws.shape) < 0.5, ratio(random.normal(0.5, 1.5, draws.shape)), np.nan)
    estimates, errors = np.transpose([diagnostics.log_evidence(draws[..., n], fresh[..., n]) for n in range(200)])
    assert abs(np.mean(estimates / errors)) < 0.3 and np.std(estimates / errors) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("text", [known.SIR, known.SIR_AS_ODE], ids=["gillespie", "ode"])
def test_simulation_based_calibration(text):
    """So few data sets find only gross faults. tools/calibrate.py has hundreds."""
    ranks = known.ranks_of_the_truth(model(text), [1, 2, 3], 4, seed=1, ess=100)
    scores = stats.norm.ppf(ranks.clip(1e-6, 1 - 1e-6))
    assert stats.chi2.sf((scores**2).sum(axis=0), 4).min() > 10 * SIGNIFICANCE


def test_faults_get_no_weight_and_are_counted_and_told(normal):
    with pytest.warns(compartc.CompartcWarning, match=r"(?s)faults at [\d,]+ of .* s = -.*the sd of normal"):
        post = normal.sample(DATA, priors={"s": "uniform(low = -3, high = 3)"}, **QUICK)
    s = (np.arange(3000) + 0.5) / 1000
    _, moments, evidence = known.on_grid(stats.norm.logpdf(2, 1, s), 1 / 6000, s=s)
    known.Known("", {}, moments, evidence).check(post)
    assert post.faults > 400 and post.draws["s"].min() > 0 and f"faulted at {post.faults:,}" in repr(post)


def test_data_that_no_draw_explains_are_an_error_with_the_cause(normal):
    with pytest.raises(compartc.SimulationError, match=r"(?s)impossible at all .* the sd of normal"):
        normal.sample(DATA, priors={"s": "uniform(low = -3, high = -1)"}, **QUICK)


@pytest.mark.parametrize(("limit", "reason"), [(1, "not got from the prior"), (20_000, "100,000 were asked for")])
def test_the_limit_of_work(normal, limit, reason):
    settings = QUICK | {"ess": 100_000, "max_evaluations": limit, "priors": {"a": "normal(mean = 0, sd = 10)"}}
    with pytest.warns(compartc.CompartcWarning, match=f"{reason}.*raise max_evaluations"):
        post = normal.sample(DATA, **settings)
    assert not post.converged and post.evaluations < limit + 10_000 and "cannot be trusted" in repr(post)
    with pytest.warns(compartc.CompartcWarning, match="not converged"):
        normal.simulate(times=[1], params=post)
    with pytest.warns(compartc.CompartcWarning, match="not converged"):
        post.paths(3)


@pytest.mark.parametrize("particles", [None, 16])
def test_a_filter_that_is_too_noisy_is_given_up_early(particles):
    with pytest.warns(compartc.CompartcWarning, match=f"too noisy to afford. With {particles or '20,000'} particles"):
        post = known.gaussian().sample(params={"tau": 1e-6}, particles=particles)
    assert not post.converged and post.evaluations < 40_000 and post.particles < 2500


def test_a_posterior_that_underflows_is_not_trusted(normal):
    """Half of this prior lies below the smallest double."""
    with pytest.warns(compartc.CompartcWarning, match="posterior of a lies closer to a bound than a number can"):
        assert not normal.sample(DATA, priors={"a": "gamma(shape = 0.001, scale = 1000)"}, **QUICK).converged
