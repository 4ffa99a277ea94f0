"""The shipped model with a random walk gives back the Rt from which its data were simulated."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import MODELS, shipped

TRUTH = pd.read_csv(MODELS / "data" / "wandering_sir.csv", comment="#")


@cache
def sampled():
    built = shipped("wandering_sir")
    post = built.sample(seed=1)
    paths = post.paths(seed=1)
    return post, paths, built.r_effective(along=paths)


def test_the_defaults_converge_around_the_true_parameters():
    post, truth = sampled()[0], shipped("wandering_sir").params
    assert post.converged and "Hamiltonian" in repr(post) and post.estimated == ["sigma", "I0", "k"]
    for name, draws in post.draws.items():
        assert draws.quantile(0.01) < truth[name] < draws.quantile(0.99), name


def test_rt_is_that_of_each_paths_own_walk_and_susceptibles():
    _, paths, rt = sampled()
    assert rt == pytest.approx(np.exp(paths["log_beta"]) / 0.2 * paths["S"] / 500_000, rel=1e-8)
    assert ((np.diff(paths["log_beta"]) != 0) == (paths.times[1:] % 7 == 0)).all()


def test_each_paths_epidemic_follows_from_its_walk():
    """Through each day, log(S) falls by beta / N times the integral of I, and R rises by gamma times the same."""
    paths = sampled()[1]
    beta = -np.diff(np.log(paths["S"])) / np.diff(paths["R"]) * 0.2 * 500_000
    assert beta == pytest.approx(np.exp(paths["log_beta"][:, :-1]), rel=1e-4)


def test_the_band_of_rt_is_narrow_and_covers_the_truth():
    _, paths, rt = sampled()
    (low, median, high), truth = np.percentile(rt, [5, 50, 95], axis=0), TRUTH["true_Rt"].to_numpy()
    assert list(paths.times) == list(TRUTH["time"])
    assert ((low < truth) & (truth < high)).mean() > 0.75
    assert np.median(high / low) < 1.25
    assert np.abs(np.log(median / truth)).mean() < 0.07
