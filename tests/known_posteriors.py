"""Posteriors that are known without a sampler. tools/calibrate.py runs them over many seeds."""

import functools
import itertools
from dataclasses import dataclass, field

import linear_gaussian
import numpy as np
import pandas as pd
from scipy import linalg, special, stats
from support import model


@dataclass
class Known:
    text: str
    data: dict
    moments: dict  # by entry: the mean and the standard deviation
    log_evidence: float
    settings: dict = field(default_factory=dict)
    paths: tuple = ()  # the means and the standard deviations, by name

    @functools.cached_property
    def model(self):
        return model(self.text)

    def sample(self, **settings):
        return self.model.sample(self.data, **{"seed": 1, "threads": 1} | self.settings | settings)

    def errors(self, post):
        """Of each mean and of the evidence, in the standard errors that the posterior claims."""
        summary = post.summary()
        found = {n: (summary["mean"][n] - m) / sd * summary["ess"][n] ** 0.5 for n, (m, sd) in self.moments.items()}
        return pd.Series(found | {"log_evidence": (post.log_evidence - self.log_evidence) / post.log_evidence_se})

    def check(self, post):
        assert post.converged and post.log_evidence_se < 0.1
        assert self.errors(post).abs().max() < 5, self.errors(post)
        for name, (_, sd) in self.moments.items():
            squares = (post.draws[name] - post.draws[name].mean()) ** 2
            assert abs(squares.mean() - sd**2) < 7 * squares.std() / post.summary()["ess"][name] ** 0.5, name


def static(parameters, observation, strata="{}"):
    """A model in which nothing happens, so that the likelihood is that of one row of observations."""
    return f"""
        method: ode
        time: {{dt: 1}}
        strata: {strata}
        parameters: {{{parameters}}}
        variables: {{X: {{initial: 0, derivative: 0}}}}
        observations: {{{observation}}}
    """


def row(values):
    return {"time": [1]} | {f"y[{n}]": [value] for n, value in enumerate(values)}


def on_grid(log_density, cell, **values):
    """The weights, moments and evidence, by the midpoint rule."""
    total = special.logsumexp(log_density)
    weights = np.exp(log_density - total)
    means = {name: (weights * x).sum() for name, x in values.items()}
    moments = {name: (m, np.sqrt((weights * (values[name] - m) ** 2).sum())) for name, m in means.items()}
    return weights, moments, total + np.log(cell)


def _given_a_scale(text, y, sds, names, covariance, seen, scale_prior):
    """Unknowns that are jointly normal given the scale `tau`, which is then integrated out."""
    logs, step = np.linspace(-10, 6, 800, retstep=True)
    densities, means, variances = [], [], []
    for tau in np.exp(logs):
        prior = covariance(tau)
        spread = prior[seen, seen] + np.diag(np.square(sds))
        gain = np.linalg.solve(spread, prior[seen]).T
        densities.append(-(y @ np.linalg.solve(spread, y) + np.linalg.slogdet(2 * np.pi * spread)[1]) / 2)
        means.append(gain @ y)
        variances.append(np.diag(prior - gain @ prior[seen]))
    weights, moments, evidence = on_grid(densities + scale_prior.logpdf(np.exp(logs)) + logs, step, tau=np.exp(logs))
    mean = weights @ np.array(means)
    sd = np.sqrt(weights @ (np.array(variances) + (np.array(means) - mean) ** 2))
    return Known(text, row(y), moments | dict(zip(names, zip(mean, sd, strict=True), strict=True)), evidence)


@functools.cache
def hierarchy(noise=12.0):
    """Eight groups around a common mean. With this much noise it is a funnel; with 0.3 each group is well known."""
    y, sds = np.array([25.0, 9, -4, 6, -2, 2, 17, 11]), noise * np.linspace(0.7, 1.4, 8)
    text = static(
        f'"sd[group]": {sds.tolist()}, mu: {{prior: "normal(mean = 0, sd = 5)"}}, '
        'tau: {range: [0, inf], prior: "cauchy(location = 0, scale = 5)"}, '
        '"theta[group]": {prior: "normal(mean = mu, sd = tau)"}',
        '"y[g in group]": "normal(mean = theta[g], sd = sd[g])"',
        "{group: 8}",
    )
    names = ["mu", *(f"theta[{n}]" for n in range(8))]
    return _given_a_scale(
        text, y, sds, names, lambda tau: 25 + np.diag([0] + [tau**2] * 8), slice(1, None), stats.halfcauchy(0, 5)
    )


@functools.cache
def random_walk(knots=10, noise=0.5):
    random, steps = np.random.default_rng(3), np.arange(knots)
    y = np.cumsum(0.25 * random.normal(size=knots)) + noise * random.normal(size=knots)
    text = static(
        'tau: {range: [0, inf], prior: "normal(mean = 0, sd = 0.5)"}, '
        '"b[k in knot]": {prior: "normal(mean = b[k - 1] if k > 0 else 0, sd = tau if k > 0 else 1)"}',
        f'"y[k in knot]": "normal(mean = b[k], sd = {noise})"',
        f"{{knot: {knots}}}",
    )
    return _given_a_scale(
        text,
        y,
        [noise] * knots,
        [f"b[{n}]" for n in steps],
        lambda tau: 1 + tau**2 * np.minimum.outer(steps, steps),
        slice(None),
        stats.halfnorm(0, 0.5),
    )


@functools.cache
def drifting():
    """A position whose speed is a random quantity. All is jointly normal given `tau`, as in a Kalman smoother."""
    text = """
        method: ode
        time: {dt: 1}
        parameters: {tau: {value: 0.3, range: [0, inf], prior: "normal(mean = 0, sd = 0.5)"}}
        random: {drift: {initial: "normal(mean = 0, sd = 1)", every: 2, next: "normal(mean = drift, sd = tau)"}}
        variables: {X: {initial: 0, derivative: drift}}
        observations: {y: "normal(mean = X, sd = 0.5)"}
    """
    times, draws = np.arange(1, 13), np.arange(7)
    y = np.array([0.2, 1.6, 1.9, 3.3, 3.1, 3.4, 2.2, 2.3, 0.9, 0.6, 0.9, 0.4])
    linear = np.vstack([np.clip(times[:, None] - 2 * draws, 0, 2), times[:, None] // 2 == draws])
    names = [f"{name} {time}" for name in ("X", "drift") for time in times]

    def covariance(tau):
        return linear @ (1 + tau**2 * np.minimum.outer(draws, draws)) @ linear.T

    whole = _given_a_scale(text, y, [0.5] * 12, names, covariance, slice(12), stats.halfnorm(0, 0.5))
    means, sds = np.array([whole.moments[name] for name in names]).T.reshape(2, 2, 12)
    paths = tuple(dict(zip(("X", "drift"), values, strict=True)) for values in (means, sds))
    return Known(text, {"time": times, "y": y}, {"tau": whole.moments["tau"]}, whole.log_evidence, paths=paths)


@functools.cache
def two_modes(sd=0.1):
    """The data give the square of `a`, and the prior favours its positive root by about six to one."""
    text = static(
        'a: {prior: "normal(mean = 1, sd = 1.5)"}, b: {prior: "normal(mean = 0, sd = 3)"}',
        f'y: "normal(mean = a^2, sd = {sd})", z: "normal(mean = b - a, sd = 0.2)"',
    )
    a, step = np.linspace(-3, 3, 60_001, retstep=True)
    density = stats.norm.logpdf(a, 1, 1.5) + stats.norm.logpdf(4, a**2, sd) + stats.norm.logpdf(0, a, 9.04**0.5)
    return Known(text, {"time": [1], "y": [4], "z": [0]}, *on_grid(density, step, a=a)[1:])


@functools.cache
def ridge():
    """The data give only the sum of one unknown and the square of another."""
    text = static(
        'a: {prior: "normal(mean = 0, sd = 1)"}, b: {prior: "normal(mean = 0, sd = 4)"}',
        'y: "normal(mean = b + a^2, sd = 0.1)"',
    )
    a, step = np.linspace(-7, 7, 4001, retstep=True)
    density = stats.norm.logpdf(a) + stats.norm.logpdf(1, a**2, 16.01**0.5)
    _, moments, evidence = on_grid(density, step, a=a, b=(1 - a**2) * 16 / 16.01)
    moments["b"] = moments["b"][0], np.sqrt(moments["b"][1] ** 2 + 0.16 / 16.01)
    return Known(text, {"time": [1], "y": [1]}, moments, evidence)


SIR = """
    method: gillespie
    time: {dt: 1}
    parameters:
      beta: {range: [0, inf], prior: "gamma(shape = 4, scale = 0.4)"}
      rho: {range: [0, 1], prior: "beta(a = 4, b = 3)"}
    compartments: {S: 18, I: 2, R: 0}
    flows:
      infection: S -> I at rate beta * I / 20
      recovery: I -> R at rate 0.5
    observations: {seen: "binomial(size = I, prob = rho)"}
"""
SIR_DATA = {"time": [1, 2, 3, 4, 5, 6], "seen": [2, 5, 6, 3, 3, 1]}
SIR_STATES = np.array([(s, i) for s, i in itertools.product(range(19), range(21)) if s + i <= 20])


@functools.cache
def sir_by_the_forward_algorithm():
    """The posterior, and the chance of each of SIR_STATES at each time given all the data."""
    place = {(s, i): n for n, (s, i) in enumerate(SIR_STATES.tolist())}
    infections, recoveries = np.zeros((2, len(place), len(place)))
    for (s, i), n in place.items():
        for matrix, rate, after in ((infections, s * i / 20, (s - 1, i + 1)), (recoveries, 0.5 * i, (s, i - 1))):
            if rate:
                matrix[n, place[after]], matrix[n, n] = rate, -rate
    betas, rhos = (np.arange(35) + 0.5) / 5, (np.arange(50) + 0.5) / 50
    seen = [stats.binom.pmf(y, SIR_STATES[:, 1], rhos[:, None]) for y in SIR_DATA["seen"]]
    joint = []
    for beta in betas:
        step, backward = linalg.expm(beta * infections + recoveries), [np.ones_like(seen[0])]
        forward = [step[place[18, 2]] * seen[0]]
        for ahead, behind in zip(seen[1:], seen[:0:-1], strict=True):
            forward.append(forward[-1] @ step * ahead)
            backward.append((backward[-1] * behind) @ step.T)
        joint.append(np.array(forward) * backward[::-1])
    prior = np.outer(stats.gamma.pdf(betas, 4, scale=0.4), stats.beta.pdf(rhos, 4, 3))
    joint = np.einsum("btrs,br->brts", joint, prior)
    _, moments, evidence = on_grid(np.log(joint[:, :, 0].sum(axis=2)), 1 / 250, beta=betas[:, None], rho=rhos)
    return Known(SIR, SIR_DATA, moments, evidence), joint.sum(axis=(0, 1)) / joint[:, :, 0].sum()


def sir():
    return sir_by_the_forward_algorithm()[0]


def gaussian_given(data, times, level=(2, 0)):
    """The mean and covariance of `level` and of X at `times` in the linear Gaussian model, given all the data, and the
    log evidence. `level` has a normal prior. This is what a Kalman smoother gives, by plain conditioning."""
    steps = np.arange(1, round(2 * max(*times, *data["time"])) + 1)
    shocks = np.tril(0.75 ** (steps[:, None] - steps)) * 0.5 * 0.5**0.5
    sources = np.block([[level[1], np.zeros(len(steps))], [level[1] * (1 - 0.75**steps)[:, None], shocks]])
    mean, covariance = np.append(level[0], level[0] + (1 - level[0]) * 0.75**steps), sources @ sources.T
    at = np.eye(len(mean))[np.round(2 * np.array(data["time"])).astype(int)]
    values = np.append(data["y"], data["z"])
    present = ~np.isnan(values)
    reads, errors = np.vstack([at, 2 * at])[present], np.repeat([0.36, 2.25], len(at))[present]
    spread = reads @ covariance @ reads.T + np.diag(errors)
    gain, wanted = np.linalg.solve(spread, reads @ covariance).T, np.round(2 * np.append(0, times)).astype(int)
    return (
        (mean + gain @ (values[present] - reads @ mean))[wanted],
        (covariance - gain @ reads @ covariance)[np.ix_(wanted, wanted)],
        stats.multivariate_normal.logpdf(values[present], reads @ mean, spread),
    )


@functools.cache
def gaussian():
    data = linear_gaussian.simulated_data(12)
    mean, covariance, evidence = gaussian_given(data, [1], (1, 2))
    priors = {"priors": {"level": "normal(mean = 1, sd = 2)"}}
    return Known(linear_gaussian.TEXT, data, {"level": (mean[0], covariance[0, 0] ** 0.5)}, evidence, priors)


def ranks_of_the_truth(built, times, count, seed, **settings):
    """Simulation-based calibration: the share of the posterior below the values that made each data set is uniform.

    So is that of the log likelihood, which a sampler that ignored the data would fail.
    """
    truths, found = built.sample_prior(count, seed=seed), []
    sims = built.simulate(times=times, params=truths, seed=seed, threads=1)
    for n in range(count):
        seen = sims["seen"][n]
        data = {"time": times} | ({"seen": seen} if seen.ndim == 1 else {f"seen[{k}]": y for k, y in enumerate(seen.T)})
        post = built.sample(data, seed=seed * count + n, threads=1, **settings)
        loglik = built.likelihood(
            data, estimate=list(truths), params=truths.iloc[n].to_dict(), particles=200, seed=n, threads=1
        )
        ranks = (post.draws < truths.iloc[n]).mean().to_dict()
        others = loglik(post.draws.sample(99, random_state=n))
        found.append(ranks | {"loglik": ((others < loglik(truths.iloc[n])).sum() + 0.5) / 100})
    return pd.DataFrame(found)


SIR_AS_ODE = SIR.replace("gillespie", "ode").replace("binomial(size = I, prob = rho)", "poisson(mean = 10 * rho * I)")
SIR_WITH_A_WALK = """
    method: ode
    time: {dt: 1}
    parameters:
      tau: {range: [0, inf], prior: "normal(mean = 0, sd = 0.5)"}
      rho: {range: [0, 1], prior: "beta(a = 4, b = 3)"}
    random: {b: {initial: "normal(mean = 0, sd = 0.3)", every: 1, next: "normal(mean = b, sd = tau)"}}
    compartments: {S: 180, I: 20, R: 0}
    flows:
      infection: S -> I at rate exp(b) * I / 200
      recovery: I -> R at rate 0.5
    observations: {seen: "poisson(mean = rho * I)"}
"""
SIR_IN_PLACES = """
    method: ode
    time: {dt: 1}
    strata: {place: 5}
    parameters:
      mu: {prior: "normal(mean = 0, sd = 0.3)"}
      tau: {range: [0, inf], prior: "normal(mean = 0, sd = 0.3)"}
    random: {"beta[p in place]": "lognormal(meanlog = mu, sdlog = tau)"}
    compartments: {"S[p in place]": 90, "I[p in place]": 10}
    flows:
      infection[p in place]: S[p] -> I[p] at rate beta[p] * I[p] / 100
      recovery[p in place]: I[p] -> at rate 0.5
    observations: {"seen[p in place]": "poisson(mean = I[p])"}
"""
