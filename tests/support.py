"""What several test files use."""

import os
import re
import subprocess
import sys
import textwrap
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy import stats

import compartc

ROOT = Path(__file__).parent.parent
MODELS = ROOT / "models"
SHIPPED = sorted(file.stem for file in MODELS.glob("*.yaml"))
WHOLE_METHODS = ["euler_multinomial", "euler_binomial", "euler_poisson", "gillespie"]
METHODS = [*WHOLE_METHODS, "sde", "euler_ode", "ode"]
# Seeds are fixed, but draws differ between processors, so each test must pass for nearly every seed.
SIGNIFICANCE = 1e-5


def shipped(name):
    return compartc.load(MODELS / f"{name}.yaml")


def methods_for(built):
    """All but those that a model in discrete time refuses."""
    barred = ["ode", "gillespie"] if built._program.model.discrete_part else []
    return [method for method in METHODS if method not in barred]


def model(text):
    return compartc.loads(textwrap.dedent(text))


def command(*arguments, **options):
    """Runs compartc in a process of its own."""
    words = [sys.executable, "-m", "compartc", *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, encoding="utf-8", check=False, **options)


def python(code, **environment):
    """Runs Python code in a process of its own."""
    words = [sys.executable, "-c", textwrap.dedent(code)]
    return subprocess.run(words, capture_output=True, text=True, env=os.environ | environment, check=False)


@contextmanager
def allowing(pattern):
    """Lets compartc's warnings that match pass; all others fail the test."""
    assert not re.search(pattern, "qqq"), "that would silence them all"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"(?s).*{pattern}", compartc.CompartcWarning)
        yield


def chi_square_p(observed, probabilities):
    """The p-value of counts in cells. Rare cells are pooled, and an impossible cell must be empty."""
    observed, expected = np.asarray(observed, float), np.asarray(probabilities) * np.sum(observed)
    if observed[expected == 0].any():
        return 0.0
    order = np.argsort(expected)
    observed, expected = observed[order], expected[order]
    pooled = max(np.searchsorted(expected, 20), np.searchsorted(np.cumsum(expected), 20) + 1)
    observed, expected = (np.append(values[pooled:], values[:pooled].sum()) for values in (observed, expected))
    return stats.chi2.sf(np.sum((observed - expected) ** 2 / expected), len(observed) - 1) if len(observed) > 1 else 1.0


def fit_p(draws, law):
    """The p-value of draws from a frozen SciPy distribution, in up to 200 cells that reach into both tails."""
    draws = np.ravel(draws)
    tails = 10.0 ** np.arange(-6, -2, 0.5)
    edges = np.unique(law.ppf(np.concatenate([tails, np.linspace(0, 1, 185)[1:-1], 1 - tails])))
    counts = np.bincount(np.searchsorted(edges, draws), minlength=len(edges) + 1)
    return chi_square_p(counts, np.diff(law.cdf(edges), prepend=0, append=1))


def assert_follows(draws, law):
    assert fit_p(draws, law) > SIGNIFICANCE


def assert_mean(draws, expected, slack=0.0):
    """The mean along the first axis, within 4.7 standard errors."""
    error = np.std(draws, axis=0) / np.sqrt(len(draws))
    assert np.all(np.abs(np.mean(draws, axis=0) - expected) <= 4.7 * error + slack + 1e-12)
