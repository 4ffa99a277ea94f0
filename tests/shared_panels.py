"""Seeded linear Gaussian panels with 2 to 12 shared unknowns, and the maximum of each by the Kalman filter."""

import numpy as np
from panels import as_table, kalman_by_unit
from scipy import optimize

import compartc

TEXT = """
time: {dt: 1}
strata: {town: %d, wave: %d}
parameters:
  mu: 1
  sigma: {value: 0.3, range: [0, inf]}
  a: {value: 0.5, range: [0, 1]}
  tau: {value: 1, range: [0, inf]}
  b[wave]: 0
noise: {"e[town]": "normal(mean = 0, sd = sigma)"}
variables:
  x[u in town]: {initial: 0, next: "a * x[u] + e[u]"}
observations:
  y[u in town]: normal(mean = mu + x[u] + sum(b[k] * cos(0.35 * (k + 1) * t) for k in wave), sd = tau)
"""
SHAPES = {"short": (12, 10), "long": (3, 100), "ragged": (8, 30)}  # units and times


class SharedPanel:
    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.shape, count = list(SHAPES)[seed % 3], 2 + seed % 11
        (units, times), waves = SHAPES[self.shape], max(count - 4, 1)
        self.model = compartc.loads(TEXT % (units, waves))
        self.truth = {
            "mu": random.normal(),
            "sigma": random.uniform(0.25, 0.8),
            "a": random.uniform(0.5, 0.9),
            "tau": random.uniform(0.3, 0.8),
            "b": random.normal(0, 0.5, waves) * (count > 4),
        }
        self.y = self.model.simulate(times=range(1, times + 1), params=self.truth, seed=seed)["y"][0]
        if self.shape == "ragged":
            self.y[np.arange(times)[:, None] < random.integers(0, times - 4, units) * (np.arange(units) > 0)] = np.nan
        self.waves = np.cos(0.35 * np.outer(np.arange(1, times + 1), np.arange(1, waves + 1)))
        self.estimate, self.count = list(self.truth)[:count], count

    def loglik(self, mu, sigma, a, tau, b):
        return kalman_by_unit(self.y - (self.waves @ b)[:, None], mu, a, sigma, tau)[0].sum()

    def highest(self):
        full = np.hstack(list(self.truth.values()))

        def cost(values):
            values = np.append(values, full[self.count :])
            return -self.loglik(*values[:4], values[4:])

        bounds = [(None, None), (1e-6, None), (0, 1), (1e-6, None), *[(None, None)] * 8][: self.count]
        return -min(optimize.minimize(cost, full[: self.count] * k, bounds=bounds).fun for k in (1, 0.5))

    def fit(self, **settings):
        """From the file's values, and how far below the maximum that ends."""
        fixed = {name: value for name, value in self.truth.items() if name not in self.estimate}
        fit = self.model.fit(as_table(self.y), estimate=self.estimate, params=fixed, **settings)
        return fit, self.highest() - self.loglik(**fit.params)
