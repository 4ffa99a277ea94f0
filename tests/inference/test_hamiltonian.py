"""The sampler with gradients, against posteriors that are known without one."""

import concurrent.futures
import functools

import known_posteriors as known
import numpy as np
import pytest
from known_posteriors import Known, on_grid, static
from scipy import stats
from support import allowing, model

import compartc
from compartc.infer.hamiltonian import chains, sampler
from compartc.infer.posterior import sample


@pytest.fixture(autouse=True)
def always_by_gradients(monkeypatch):
    monkeypatch.setattr(sample, "_FEW_UNKNOWNS", 0)


@pytest.mark.parametrize(
    "case",
    [known.hierarchy, functools.partial(known.hierarchy, 0.3), known.random_walk, known.two_modes],
    ids=["funnel", "well known groups", "random walk", "two modes"],
)
def test_known_posteriors_hold_with_their_evidence(case):
    post = case().sample()
    case().check(post)
    assert "Hamiltonian Monte Carlo" in repr(post) and ("2 separate modes" in repr(post)) == (case is known.two_modes)


def test_a_sampler_that_accepts_too_much_is_caught(monkeypatch):
    accept = chains._Chains._accept
    monkeypatch.setattr(
        chains._Chains, "_accept", lambda self, own, z, at, ratio: accept(self, own, z, at, 0.5 * ratio)
    )
    with pytest.raises(AssertionError):
        known.two_modes().check(known.two_modes().sample())


def test_modes_in_many_unknowns_get_their_weights():
    """Thirty more unknowns follow the sign of `a`."""
    text = static(
        'a: {prior: "normal(mean = 1, sd = 1.5)"}, "b[k]": {prior: "normal(mean = a, sd = 1)"}',
        'y: "normal(mean = a^2, sd = 0.1)", "z[j in k]": "normal(mean = b[j] - a, sd = 0.5)"',
        "{k: 30}",
    )
    a, step = np.linspace(-3, 3, 60_001, retstep=True)
    density = stats.norm.logpdf(a, 1, 1.5) + stats.norm.logpdf(4, a**2, 0.1) + 30 * stats.norm.logpdf(0, 0, 1.25**0.5)
    case = Known(text, {"time": [1], "y": [4]} | {f"z[{n}]": [0] for n in range(30)}, *on_grid(density, step, a=a)[1:])
    case.check(case.sample())


# With `m` for a parameter above it, and the range that it is cut to.
PRIORS = [
    ("normal(mean = m, sd = 1)", "[0, inf]", lambda m: stats.norm(m, 1)),
    ("normal(mean = 1, sd = m)", "[0.5, 3]", lambda m: stats.norm(1, m)),
    ("lognormal(meanlog = 0, sdlog = m)", "[0, 2]", lambda m: stats.lognorm(m)),
    ("gamma(shape = 2 * m, scale = 1 / m)", "[0.3, inf]", lambda m: stats.gamma(2 * m, 0, 1 / m)),
    ("exponential(rate = m)", "[0, 3]", lambda m: stats.expon(0, 1 / m)),
    ("uniform(low = -m, high = 2 * m)", "[0, inf]", lambda m: stats.uniform(-m, 3 * m)),
    ("loguniform(low = m / 9, high = 4)", "[0, inf]", lambda m: stats.loguniform(m / 9, 4)),
    ("beta(a = 2 * m, b = 2)", "[0, 0.8]", lambda m: stats.beta(2 * m, 2)),
    ("cauchy(location = m, scale = 0.5)", "[-inf, 2]", lambda m: stats.cauchy(m, 0.5)),
    ("student_t(df = 3 * m, location = 1, scale = m)", "[0, inf]", lambda m: stats.t(3 * m, 1, m)),
]


@pytest.mark.parametrize(("prior", "ends", "law"), PRIORS, ids=[prior for prior, _, _ in PRIORS])
def test_every_prior_may_depend_on_an_unknown_and_be_cut(prior, ends, law):
    text = static(
        f'm: {{range: [0, inf], prior: "uniform(low = 0.7, high = 2)"}}, x: {{range: {ends}, prior: "{prior}"}}',
        'y: "normal(mean = x, sd = 0.7)"',
    )
    low, high = map(float, ends.strip("[]").split(","))
    xs, ms = np.linspace(max(low, -5), min(high, 6), 4001), np.linspace(0.7, 2, 201)
    x, m = np.meshgrid((xs[1:] + xs[:-1]) / 2, (ms[1:] + ms[:-1]) / 2)
    density = law(m).logpdf(x) - np.log(1.3 * (law(m).cdf(high) - law(m).cdf(low))) + stats.norm.logpdf(0.9, x, 0.7)
    case = Known(text, {"time": [1], "y": [0.9]}, *on_grid(density, np.diff(xs)[0] * np.diff(ms)[0], m=m, x=x)[1:])
    case.check(case.sample())


def test_a_random_walk_gives_kalmans_posterior_with_its_paths_and_forecast():
    case = known.drifting()
    post = case.sample()
    case.check(post)
    assert list(post.draws.columns) == ["tau"] and "together with 7 random values" in repr(post)
    paths, (means, sds) = post.paths(4000, seed=1), case.paths
    for name in means:
        assert np.abs((paths[name].mean(axis=0) - means[name]) / sds[name]).max() < 0.12
        assert paths[name].std(axis=0) == pytest.approx(sds[name], rel=0.1)
    ahead = post.forecast([12, 13, 14, 16], nsim=4000, seed=1)["drift"]
    squares = (post.draws["tau"] ** 2).mean()
    assert (ahead[:, 0] == ahead[:, 1]).all() and np.var(np.diff(ahead[:, 1:]), axis=0) == pytest.approx(
        squares, rel=0.2
    )
    assert ahead[:, 0].mean() == pytest.approx(means["drift"][-1], abs=0.12 * sds["drift"][-1])


def test_the_filter_gives_the_same_posterior_from_the_same_file():
    post = known.drifting().sample(method="sde", ess=400)
    known.drifting().check(post)
    assert "particle filter" in repr(post)


def test_what_no_tape_can_follow_is_sampled_by_differences():
    case = known.drifting()
    jumping = model(case.text.replace("derivative: drift", "derivative: 'drift if X < 1e6 else lag(X, 20)'"))
    post = jumping.sample(case.data, seed=1, ess=200, method="euler_ode")
    assert "from differences, since it has a fixed delay" in repr(post) and post.converged
    assert case.errors(post).abs().max() < 5


def test_a_random_quantity_without_spread_is_its_mean():
    text = static('a: {prior: "normal(mean = 0, sd = 1)"}, s: 0', 'y: "normal(mean = b, sd = 1)"')
    text += '    random: {b: "normal(mean = a, sd = s)"}'
    case = Known(text, {"time": [1], "y": [1]}, {"a": (0.5, 0.5**0.5)}, stats.norm.logpdf(1, 0, 2**0.5))
    case.check(post := case.sample())
    paths = post.paths(20, seed=1)
    assert np.isin(paths["b"][:, 0], post.draws["a"]).all()


def test_divergences_that_short_steps_do_not_cure_are_told():
    """The likelihood has a cliff in the middle of the prior."""
    text = static('a: {prior: "normal(mean = 0, sd = 1)"}', 'y: "normal(mean = 100 if a > 0.3 else 0, sd = 1)"')
    with pytest.warns(compartc.CompartcWarning, match="trajectories diverged"):
        post = model(text).sample({"time": [1], "y": [0]}, seed=1, ess=100)
    assert not post.converged and post.to_arviz().sample_stats["diverging"].mean() > 0.002


def test_a_wall_at_the_peak_does_not_stop_the_chains():
    text = static('a: {prior: "normal(mean = 0, sd = 1)"}', 'y: "binomial(size = 1, prob = 1 if a > 0.3 else 0.5)"')
    law = stats.truncnorm(-np.inf, 0.3)
    case = Known(text, {"time": [1], "y": [0]}, {"a": (law.mean(), law.std())}, np.log(stats.norm.cdf(0.3) / 2))
    case.check(post := case.sample())
    assert post.evaluations < 500_000


def test_a_limit_of_work_is_told_and_leaves_no_evidence():
    with pytest.warns(compartc.CompartcWarning, match="had not got from the prior to the posterior"):
        post = known.hierarchy(0.3).sample(max_evaluations=500)
    assert not post.converged and np.isnan(post.log_evidence) and "no log evidence, since" in repr(post)


def test_runs_that_disagree_on_the_evidence_give_none(monkeypatch):
    found = iter([(-10.0, 0.05), (-10.1, 0.05), (-11.0, 0.05), (-10.0, 0.05), (-10.2, 0.03)])
    monkeypatch.setattr(sampler, "log_evidence", lambda *_: next(found))
    post = known.random_walk().sample(ess=100)
    assert np.isnan(post.log_evidence) and "the independent runs disagree on it" in repr(post)


def test_threads_executors_and_checkpoints_change_nothing(folder):
    case = known.drifting()
    alone, more = case.sample(ess=200), case.sample(ess=3000)
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        for settings in ({"threads": 3}, {"executor": executor}, {"checkpoint": "kept"}, {"checkpoint": "kept"}):
            assert case.sample(ess=200, **settings).draws.equals(alone.draws)
    before = {file: file.stat().st_mtime_ns for file in (folder / "kept").glob("*.npz")}
    assert case.sample(ess=3000, checkpoint="kept").draws.equals(more.draws)
    assert all(file.stat().st_mtime_ns == time for file, time in before.items())


def test_a_fault_at_some_values_takes_only_those_away():
    text = static('a: {prior: "normal(mean = 2, sd = 1)"}', 'y: "poisson(mean = a)"')
    with allowing("the model faults at .*the mean of poisson"):
        post = model(text).sample({"time": [1], "y": [3]}, seed=1)
    a, step = np.linspace(1e-4, 9, 9000, retstep=True)
    Known(text, {}, *on_grid(stats.norm.logpdf(a, 2) + stats.poisson.logpmf(3, a), step, a=a)[1:]).check(post)
    assert post.faults > 0


def test_a_fault_that_only_a_wild_trajectory_meets_is_not_told():
    built, times = model(known.SIR_WITH_A_WALK), [1, 2, 3, 4, 5, 6]
    sims = built.simulate(times=times, params=built.sample_prior(8, seed=2), seed=2)
    posteriors = [built.sample({"time": times, "seen": sims["seen"][n]}, seed=16 + n, ess=100) for n in range(8)]
    assert [post.faults for post in posteriors] == [0] * 8


def test_more_modes_than_are_kept_are_told():
    text = static(
        '"x[k]": {prior: "normal(mean = 0.3, sd = 1)"}', '"y[j in k]": "normal(mean = x[j]^2, sd = 0.1)"', "{k: 5}"
    )
    with pytest.warns(compartc.CompartcWarning, match=r"at least \d\d separate modes, and the draws cover only"):
        post = model(text).sample(known.row([2] * 5), seed=1, ess=100)
    assert not post.converged and np.isnan(post.log_evidence)


def test_a_spread_that_some_values_make_zero_keeps_their_weight():
    text = static(
        's: {range: [0, inf], prior: "lognormal(meanlog = -0.5, sdlog = 0.5)"}', 'y: "normal(mean = b, sd = 0.3)"'
    )
    text += '    random: {b: "normal(mean = 0.5, sd = max(s - 0.6, 0))"}'
    s, step = np.linspace(1e-3, 8, 8000, retstep=True)
    density = stats.lognorm.logpdf(s, 0.5, 0, np.exp(-0.5)) + stats.norm.logpdf(
        0.8, 0.5, np.hypot(0.3, (s - 0.6).clip(0))
    )
    case = Known(text, {"time": [1], "y": [0.8]}, *on_grid(density, step, s=s)[1:])
    case.check(case.sample())
