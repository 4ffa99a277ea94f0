"""Random quantities, against SciPy, closed forms and the normal law of a linear model."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import METHODS, assert_follows, assert_mean, model

from compartc import CompartcWarning, DataError, ModelError, SimulationError
from compartc.ir.counting import Covers, counting_of

built = functools.cache(model)

LAWS = {
    "normal(mean = -1, sd = 2)": stats.norm(-1, 2),
    "lognormal(meanlog = 0.5, sdlog = 0.7)": stats.lognorm(0.7, scale=np.exp(0.5)),
    "gamma(shape = 0.6, scale = 3)": stats.gamma(0.6, scale=3),
    "exponential(rate = 4)": stats.expon(scale=0.25),
    "uniform(low = -2, high = 5)": stats.uniform(-2, 7),
    "loguniform(low = 0.01, high = 30)": stats.loguniform(0.01, 30),
    "beta(a = 0.4, b = 2.5)": stats.beta(0.4, 2.5),
    "cauchy(location = 1, scale = 3)": stats.cauchy(1, 3),
    "student_t(df = 1.5, location = 2, scale = 0.5)": stats.t(1.5, 2, 0.5),
}
EACH_LAW = "time: {end: 1, dt: 1}\nrandom:\n" + "".join(
    f'  x{n}: {{initial: "{law}", every: 1, next: "{law}"}}\n' for n, law in enumerate(LAWS)
)


@pytest.mark.parametrize("method", ["ode", "euler_ode", "gillespie", "euler_multinomial", "sde"])
def test_first_and_later_draws_follow_their_laws_independently(method):
    sims = built(EACH_LAW).simulate(nsim=20_000, seed=1, method=method)
    for n, law in enumerate(LAWS.values()):
        assert_follows(sims[f"x{n}"][:, 0], law)
        assert_follows(sims[f"x{n}"][:, 1], law)
    ranks = np.hstack([law.cdf(sims[f"x{n}"]) for n, law in enumerate(LAWS.values())])
    assert np.abs(np.corrcoef(ranks.T) - np.eye(18)).max() < 5.5 / np.sqrt(20_000)


# With an sd of 0 a draw is its mean, so that the order of things can be read from the values.
CLOCKWORK = """
    time: {start: 1, dt: 0.25}
    strata: {group: 3}
    parameters: {random: 0, top: 1, slope: 0, when: 5}
    covariates: {ramp: {values: {0: 0, 20: 200}}}
    random:
      count: {initial: "normal(mean = 0, sd = random)", every: 2, next: "normal(mean = count + 1, sd = slope * t)"}
      a: {initial: "normal(mean = b + 1, sd = 0)", every: 2, next: "normal(mean = other, sd = 0)"}
      b: {initial: "normal(mean = 10, sd = 0)", every: 2, next: "normal(mean = a, sd = 0)"}
      stamp: {initial: "normal(mean = t + ramp, sd = 0)", every: 0.7, next: "normal(mean = t + ramp, sd = 0)"}
      ring[g in group]:
        {initial: "normal(mean = g, sd = 0)", every: 2, next: "normal(mean = ring[g - 1] if g > 0 else 9, sd = 0)"}
      some[g in group if g > 0]:
        {initial: "uniform(low = g, high = g * top)", every: 2, next: "normal(mean = 2 * some[g], sd = 0)"}
    definitions: {other: b}
    compartments: {X: round(a)}
    variables: {seen: {initial: -1, derivative: 0}, fired: {initial: -1, derivative: 0}}
    accumulators: {area: {integral: count, reset_every: 100}}
    events:
      look: {at: when, set: {seen: count}}
      notice: {when: count > 0.5, set: {fired: t}}
    observations: {y: "normal(mean = count, sd = 1)"}
"""


@pytest.mark.parametrize("method", METHODS)
def test_redraws_come_on_time_from_the_values_before_and_ahead_of_events_and_outputs(method):
    times = np.array([1, 2.9, 3, 4.5, 5, 8.2])
    sims = built(CLOCKWORK).simulate(times=times, nsim=3, seed=1, method=method)
    expected = {
        "count": [0, 0, 1, 1, 2, 3],
        "a": [11, 11, 10, 10, 11, 10],
        "b": [10, 10, 11, 11, 10, 11],
        "stamp": 11 * np.array([1, 2.4, 2.4, 4.5, 4.5, 8]),
        "ring": [[0, 1, 2]] * 2 + [[9, 0, 1]] * 2 + [[9, 9, 0], [9, 9, 9]],
        "some": np.outer([1, 1, 2, 2, 4, 8], [0, 1, 2]),
        "X": [11] * 6,
        "seen": [-1, -1, -1, -1, 2, 2],
        "fired": [-1, -1, 3, 3, 3, 3],
        "area": [0, 0, 0, 1.5, 2, 9.6],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(sims[name], [values] * 3, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("method", ["ode", "gillespie", "euler_multinomial"])
def test_particles_taken_step_by_step_draw_each_value_once(method):
    ours = built(CLOCKWORK)
    particles = ours.rinit(5, seed=1, method=method)
    for time, count in [(3, 1), (3, 1), (4, 1), (7, 3), (7.5, 3)]:
        particles = ours.rprocess(particles, time)
        ours.rmeasure(particles)
        assert particles["count"].tolist() == [count] * 5
    particles = particles.replace(count=20)
    for _ in range(15):
        particles = ours.step(particles, dt=0.1)
    assert particles["count"].tolist() == [21] * 5


@pytest.mark.parametrize("method", ["ode", "gillespie", "euler_multinomial"])
@pytest.mark.parametrize("origin", [3, 4, 5])
def test_a_forecast_neither_repeats_nor_loses_a_draw(method, origin):
    filtered = built(CLOCKWORK).pfilter({"time": [2, origin], "y": [0, 1]}, particles=20, seed=1, method=method)
    times = np.array([origin, 6, 7, 9])
    assert (filtered.forecast(times, nsim=4, seed=1)["count"] == (times - 1) // 2).all()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"random": -1}, "the sd of normal in 'count' is -1"),
        ({"slope": -1}, "the sd of normal in 'count' is -3"),
        ({"top": 0.5}, r"(?s)the high of uniform in 'some\[1\]' is 0.5.*at least low"),
    ],
)
@pytest.mark.parametrize("method", ["ode", "gillespie"])
def test_a_bad_argument_is_named(params, message, method):
    with pytest.raises(SimulationError, match=message):
        built(CLOCKWORK).simulate(times=[4], params=params, seed=1, method=method)


def test_a_parameter_may_be_called_random():
    ours = built(CLOCKWORK)
    assert_follows(ours.simulate(times=[1], nsim=5000, seed=1, params={"random": 2})["count"], stats.norm(0, 2))
    with pytest.raises(DataError, match=r"'count' \(it is declared, but under random\)"):
        ours.simulate(times=[1], params={"count": 2})
    assert list(ours.simulate(times=[1], record="random")) == ["count", "a", "b", "stamp", "ring", "some"]


DRAW = '"normal(mean = 0, sd = 1)"'


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ('random: {x: "poisson(mean = 3)"}', "continuous, so it cannot be poisson"),
        ("random: {x: 3}", "distribution"),
        ("random: {x: brownian()}", "distribution"),
        (f"random: {{x: {{initial: {DRAW}, every: 1}}}}", "next"),
        (f"random: {{x: {{initial: {DRAW}, next: {DRAW}}}}}", "every"),
        (f"random: {{x: {{every: 1, next: {DRAW}}}}}", "initial"),
        (f"random: {{x: {{initial: {DRAW}, every: 0, next: {DRAW}}}}}", "'every'"),
        (f"random: {{x: {{initial: {DRAW}, every: p, next: {DRAW}}}}}", "must be a constant"),
        ("random: {x: exponential(rate = X)}", "a random quantity cannot use 'X'"),
        ("random: {x: exponential(rate = d)}\ndefinitions: {d: 2 * X}", "a random quantity cannot use 'd'"),
        ("random: {x: exponential(rate = n)}\nnoise: {n: brownian()}", "a random quantity cannot use 'n'"),
        ('random: {x: "exponential(rate = lag(t, 1))"}', "a random quantity cannot use lag"),
        ("random: {x: exponential(rate = y)}\nobservations: {y: poisson(mean = 1)}", "'y'"),
        ("random: {x: exponential(rate = u)}\ndata: {inputs: [u]}", "'u'"),
        ("random: {x: exponential(rate = z), z: exponential(rate = x)}", "circle"),
        (f"random: {{x: {DRAW}}}\nevents: {{e: {{at: x, set: {{X: 1}}}}}}", "the time of an event cannot use 'x'"),
        (f"random: {{x: {DRAW}}}\nevents: {{e: {{at: 1, set: {{x: 1}}}}}}", "'x' is a random quantity"),
        (f"random: {{x: {DRAW}}}\nflows: {{f: X -> after x}}", "a delay cannot use 'x'"),
    ],
)
def test_the_checker_refuses(rest, message):
    with pytest.raises(ModelError) as error:
        model("time: {end: 3, dt: 1}\nparameters: {p: 1}\ncompartments: {X: 5}\n" + rest)
    assert message in str(error.value).splitlines()[0]


def test_a_prior_cannot_read_one_and_a_map_needs_its_draws_on_the_steps():
    with pytest.raises(ModelError, match="'x'"):
        model(f"time: {{dt: 1}}\nrandom: {{x: {DRAW}}}\nparameters: {{p: {{prior: exponential(rate = x)}}}}")
    text = f"random: {{x: {{initial: {DRAW}, every: 1.5, next: {DRAW}}}}}\nvariables: {{v: {{initial: 0, next: x}}}}"
    with pytest.raises(DataError, match="a draw of 'x'"):
        model("time: {end: 3, dt: 1}\n" + text).simulate()


LINEAR = """
    method: ode
    time: {dt: 0.5}
    strata: {site: 2}
    parameters:
      level: {value: 1, range: [-inf, inf]}
      sigma: {value: 0.5, range: [0, inf]}
      jolt: 0
      when: 1
    random:
      u[s in site]: {initial: "normal(mean = level, sd = 1)", every: 2, next: "normal(mean = u[s], sd = sigma)"}
    variables:
      X[s in site]: {initial: 0, derivative: "u[s] - X[s]"}
    events:
      push[s in site]: {at: when, set: {"X[s]": "X[s] + jolt"}}
    observations:
      y[s in site]: normal(mean = X[s], sd = 0.6)
"""
TIMES, DRAWS = np.array([0.5, 1, 2, 3.3, 4, 5, 7, 8]), np.arange(0, 12, 2)
Y = np.array([[0.9, 0.4, 1.6, 2.2, 1.5, 2.4, 1.1, 1.4], [-0.2, 0.5, 0.1, -0.6, 0.3, -0.9, -0.4, -1.2]])
DATA = pd.DataFrame({"time": TIMES, "y[0]": Y[0], "y[1]": Y[1]})


def normal_law(sigma=0.5):
    """The covariance of the walk's values; the weight of each in X at each time; and the data's covariance."""
    walk = 1 + sigma**2 * np.minimum.outer(DRAWS, DRAWS) / 2
    since = TIMES[:, None] - DRAWS
    weights = np.exp(-np.maximum(since - 2, 0)) - np.exp(-np.maximum(since, 0))
    return walk, weights, weights @ walk @ weights.T + 0.36 * np.eye(len(TIMES))


def exact_loglik(level=1.0):
    _, weights, covariance = normal_law()
    return stats.multivariate_normal(level * weights.sum(axis=1), covariance).logpdf(Y)


def walk_given_data():
    """The means, (draws, sites), and the standard deviations, as a Kalman smoother has them."""
    walk, weights, covariance = normal_law()
    gain = walk @ weights.T @ np.linalg.inv(covariance)
    return 1 + gain @ (Y - weights.sum(axis=1)).T, np.sqrt(np.diag(walk - gain @ weights @ walk))[:, None]


@pytest.mark.parametrize("by", [False, "site"])
def test_under_ode_the_filter_its_paths_and_its_forecast_have_the_normal_law(by):
    filtered = built(LINEAR).pfilter(DATA, particles=8000, replicates=3, paths=1000, by=by, seed=1, threads=1)
    assert filtered.exact and filtered.loglik == pytest.approx(exact_loglik().sum(), abs=0.2)
    if by:
        np.testing.assert_allclose(filtered.loglik_by, exact_loglik(), atol=0.12)
    means, sds = walk_given_data()
    at = (TIMES // 2).astype(int)
    paths, ahead = filtered.paths["u"], filtered.forecast([8, 9, 10], nsim=4000, seed=1)["u"]
    for values, draws in ((paths, at), (ahead, [4, 4, 5])):
        assert np.abs((values.mean(axis=0) - means[draws]) / sds[draws]).max() < 0.25
        np.testing.assert_allclose(values.std(axis=0) / sds[draws], 1, atol=0.15)
    assert (ahead[:, 0] == ahead[:, 1]).all()
    assert_follows(ahead[:, 2] - ahead[:, 1], stats.norm(0, 0.5))
    weights = normal_law()[1]  # each path solves the equation for its own draws
    np.testing.assert_allclose(filtered.paths["X"], weights[:, :4] @ paths[:, [0, 2, 4, 6]], atol=1e-6)


def test_a_fit_finds_the_maximum_of_the_integrated_likelihood():
    fit = built(LINEAR).fit(DATA, estimate="level", particles=300, iterations=15, starts=2, seed=1, threads=1)
    best = max(exact_loglik(level).sum() for level in np.linspace(-1, 2, 61))
    assert exact_loglik(fit.params["level"]).sum() > best - 0.15 and fit.loglik == pytest.approx(best, abs=0.5)


@pytest.mark.parametrize("method", ["ode", "euler_multinomial", "gillespie"])
def test_paired_scenarios_share_their_draws(method):
    ours, scenarios = built(LINEAR), {"pushed": {"jolt": 1, "when": 8.7}, "wild": {"sigma": 1}}
    filtered = ours.pfilter(DATA, particles=100, seed=1, method=method)
    for runs in (
        ours.compare(scenarios, times=[8, 9, 13], seed=1, method=method),
        filtered.compare({"wild": {"sigma": 1}}, [8, 9, 13], seed=1),
    ):
        steps = {name: runs[name]["u"][:, 2] - runs[name]["u"][:, 0] for name in runs}
        assert_follows(steps["baseline"], stats.norm(0, 0.5 * np.sqrt(2)))
        np.testing.assert_allclose(steps["wild"], 2 * steps["baseline"], atol=1e-12)
        assert "pushed" not in runs or (runs["pushed"]["u"] == runs["baseline"]["u"]).all()


DEATHS = """
    time: {dt: 0.5}
    random: {k: {initial: exponential(rate = 2), every: 1, next: exponential(rate = 2)}}
    compartments: {X: 6}
    flows: {death: X -> at rate k}
"""


@pytest.mark.parametrize("method", ["gillespie", "euler_multinomial", "ode"])
def test_rates_follow_each_new_draw(method):
    sims = built(DEATHS).simulate(times=[0, 1, 2], nsim=20_000, seed=1, method=method)
    survival = np.exp(-sims["k"][:, :2].sum(axis=1))
    if method == "ode":
        np.testing.assert_allclose(sims["X"][:, 2], 6 * survival, rtol=1e-7)
    else:
        assert_mean((sims["X"][:, 2] - 6 * survival) ** 2 - 6 * survival * (1 - survival), 0)


def test_gillespie_takes_no_steps_for_them():
    runs = [built(DEATHS).simulate(times=[3], nsim=50, seed=1, method="gillespie", dt=dt) for dt in (0.5, 1e-6)]
    assert (runs[0]["X"] == runs[1]["X"]).all()


DELAYED = """
    method: ode
    time: {dt: 0.25}
    strata: {site: 2}
    random:
      k[s in site]: {initial: "gamma(shape = 9, scale = 1)", every: 1, next: "gamma(shape = 9, scale = k[s] / 9)"}
    compartments:
      E[site]: 0
    flows:
      arrival[s in site]: -> E[s] at total k[s]
      onset[s in site]: E[s] -> EXIT
    accumulators:
      H[s in site]: COUNTED
    observations:
      y[s in site]: poisson(mean = H[s] + 0.5)
"""
DELAYS = {
    "a stay": ("after 1.5", "onset[s]"),
    "a lag": ("at total lag(k[s], 1.5, before = 0)", "onset[s]"),
    "reports": ("at rate 1", '{count: "arrival[s]", delay: [0, 0.5, 0.5]}'),
}


@pytest.mark.parametrize("delay", DELAYS)
def test_under_ode_a_filter_carries_each_particles_past(delay):
    """In each form, a unit of time counts half the arrivals of each of the two units before it."""
    ours = built(DELAYED.replace("EXIT", DELAYS[delay][0]).replace("COUNTED", DELAYS[delay][1]))
    times, y = np.arange(1, 5), np.array([[0, 1], [7, 3], [14, 7], [12, 5]])
    sims = ours.simulate(times=np.arange(6), nsim=40, seed=1)
    weights = 0.5 * (np.eye(5, k=-1) + np.eye(5, k=-2))
    np.testing.assert_allclose(sims["H"][:, 1:], weights @ sims["k"][:, :5], atol=1e-6)

    k = np.cumprod(np.random.default_rng(1).gamma(9, 1 / 9, (50_000, 5, 2)), axis=1) * 9
    counts = weights @ k
    logs = stats.poisson.logpmf(y, counts[:, :4] + 0.5).sum(axis=1)
    data = {"time": times, "y[0]": y[:, 0], "y[1]": y[:, 1]}
    for by in [False] + ["site"] * (delay == "reports"):
        filtered = ours.pfilter(data, particles=3000, replicates=2, by=by, seed=1, threads=1)
        assert filtered.loglik == pytest.approx((special.logsumexp(logs, axis=0) - np.log(len(k))).sum(), abs=0.15)
        ahead = filtered.forecast([5], nsim=2000, seed=1)["H"][:, 0]
        assert_mean(ahead, (special.softmax(logs, axis=0) * counts[:, 4]).sum(axis=0), slack=0.3)


def test_under_ode_a_filter_with_a_trigger_and_every_kind_of_delay_agrees_with_weighted_simulations():
    ours = model("""
        method: ode
        time: {dt: 0.25}
        random:
          b: {initial: "lognormal(meanlog = 0, sdlog = 0.3)", every: 1.5, next: "gamma(shape = 11, scale = b / 11)"}
        compartments: {S: 200, E: 0, I: 10}
        variables: {c: {initial: 1, derivative: 0}}
        flows:
          infection: S -> E at rate c * b * lag(I, 0.7) / 200
          onset: E -> I after 1.2
          death: E -> at rate 0.2 * b
          recovery: I -> at rate 0.3
        events: {close: {when: I > 14, set: {c: 0.5}}}
        accumulators: {H: {count: onset, delay: "gamma(shape = 2, scale = 0.4)"}}
        observations: {y: poisson(mean = H + 0.5)}
    """)
    data = {"time": np.arange(1, 7), "y": [0, 2, 5, 9, 8, 6]}
    logs = stats.poisson.logpmf(data["y"], ours.simulate(times=data["time"], nsim=3000, seed=1)["H"] + 0.5).sum(axis=1)
    filtered = ours.pfilter(data, particles=2000, seed=1)
    assert filtered.loglik == pytest.approx(special.logsumexp(logs) - np.log(len(logs)), abs=0.2)


def test_a_filter_under_ode_still_says_that_it_leaves_noise_out():
    ours = model("""
        time: {dt: 1}
        random: {x: "normal(mean = 0, sd = 1)"}
        variables: {v: {initial: "normal(mean = 0, sd = 3)", derivative: 0}}
        observations: {y: "normal(mean = x + v, sd = 1)"}
    """)
    with pytest.warns(CompartcWarning, match="leaves out the randomness of 'v', so"):
        filtered = ours.pfilter({"time": [1], "y": [1.0]}, method="ode", particles=5000, seed=1)
    assert filtered.loglik == pytest.approx(stats.norm(0, np.sqrt(2)).logpdf(1), abs=0.05)
    assert not filtered.exact and "with v held at the mean" in repr(filtered)


def test_a_random_background_leaves_a_running_total_a_running_total():
    ours = model("""
        time: {dt: 1}
        random: {background: exponential(rate = 1)}
        compartments: {X: 0}
        flows: {arrival: -> X at total 3}
        accumulators: {H: {count: arrival, reset_every: 7}}
        observations: {y: poisson(mean = H + background)}
    """)
    assert counting_of(ours._program.model, "y").covers is Covers.RUNNING
