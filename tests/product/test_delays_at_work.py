"""A model with every kind of history gives the same numbers however the work is divided, stored or resumed."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import allowing, model

import compartc
from compartc.cli import main

TEXT = """
time: {dt: 0.25, end: 12}
strata: {g: 2}
parameters:
  beta: {value: 0.6, range: [0, inf]}
  share: {value: 0.45, range: [0, 1]}
  s: {value: 0.7, range: [0, inf]}
  d: 1.6
compartments:
  S[a in g]: 400
  E[a in g]: 70
  I[a in g]: {initial: 7, stages: even}
flows:
  infection[a in g]: S[a] -> E[a] at rate beta * lag(I[a], d / 2) / 400
  onset[a in g]: E[a] -> I[a] after d + a
  travel: E[0] -> E[1] at rate 0.1
  recovery[a in g]: I[a] -> at rate 0.3 in 2 stages
events:
  isolate: {when: "I[0] > 60", move: "E[0] ->", fraction: 0.5}
accumulators:
  H[a in g]: {count: "onset[a]", delay: [0.2, share, 0.3]}
  D: {integral: "0.05 * I[1]", delay: "gamma(shape = 3, scale = s)", reset_every: 1}
observations:
  cases[a in g]: negative_binomial(mean = H[a] + 0.1, size = 20)
  positive: binomial(size = tested, prob = expit(D - 2))
data: {inputs: [tested]}
"""
METHODS = ["euler_multinomial", "gillespie"]


@pytest.fixture(scope="module")
def built():
    return model(TEXT)


@pytest.fixture(scope="module")
def data(built):
    return built.simulate(times=range(1, 9), seed=1, inputs={"tested": 30}).to_pandas()


def assert_same(first, second):
    for name in first:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)


@pytest.mark.parametrize("method", METHODS)
def test_filters_and_forecasts_are_the_same_whatever_the_threads(built, data, method):
    first, second = (built.pfilter(data, particles=600, seed=2, method=method, threads=n) for n in (1, 3))
    assert first.loglik == second.loglik
    assert_same(*(pf.forecast([9, 10], nsim=300, seed=3, inputs={"tested": 5}) for pf in (first, second)))


@pytest.mark.parametrize("method", METHODS)
def test_a_forecast_is_the_same_from_an_executor_and_from_a_checkpoint(built, data, method, tmp_path):
    options = {"particles": 100, "replicates": 2, "seed": 2, "method": method}
    with ThreadPoolExecutor(2) as pool:
        ways = [{}, {"executor": pool}, {"checkpoint": tmp_path}, {"checkpoint": tmp_path}]
        results = [built.pfilter(data, **options, **way) for way in ways]
    first, *others = (pf.forecast([9, 10, 11], nsim=50, seed=3, inputs={"tested": 5}) for pf in results)
    assert len({pf.loglik for pf in results}) == 1
    for other in others:
        assert_same(first, other)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("varied", ["d", "s"])
def test_a_package_writes_in_pieces_what_the_model_simulates_whole(built, method, varied, folder, monkeypatch):
    monkeypatch.setattr("compartc.run.results.simulator._PIECE_VALUES", 1)
    (folder / "late.yaml").write_text(TEXT)
    (sets := pd.DataFrame({varied: [0.1, 1, 2.3]})).to_csv("sets.csv", index=False)
    assert main(["build", "late.yaml", "-o", "out"]) == 0
    options = f"--params sets.csv --nsim 100 --seed 4 --method {method} --record D,E -o runs.csv"
    assert main(["simulate", "out/late", *options.split()]) == 0
    whole = built.simulate(params=sets, nsim=100, seed=4, method=method, record=["D", "E"])
    np.testing.assert_allclose(pd.read_csv("runs.csv"), whole.to_pandas(), rtol=1e-12)


def test_a_forecast_by_sets_gives_each_set_its_own_stay(built, data):
    pf, stays = built.pfilter(data, method="euler_ode"), [0.3, 1, 1.6]
    together = pf.forecast([9, 10], nsim=2, params=pd.DataFrame({"d": stays}), record=["E", "H"])
    for number, d in enumerate(stays):
        alone = pf.forecast([9, 10], nsim=1, params={"d": d}, record=["E", "H"])
        for name in alone:
            np.testing.assert_allclose(together[name][2 * number], alone[name][0], rtol=1e-12)


def test_a_search_passes_over_particles_whose_shares_exceed_1_whatever_the_threads(built, data):
    options = {"particles": 300, "iterations": 3, "starts": 1, "replicates": 2, "seed": 1}
    with allowing("a fault may have stopped"):
        first, second = (built.fit(data, estimate=["share", "s", "beta"], threads=n, **options) for n in (1, 3))
    assert first.loglik == second.loglik and np.isfinite(first.loglik) and first.params["share"] <= 0.5


def test_particles_keep_their_history_when_they_are_resampled(built):
    particles = built.rprocess(built.rinit(2, params=pd.DataFrame({"beta": [0.2, 0.9]}), method="euler_ode"), 3)
    picked = [len(particles) - 1, 0, 0]
    ahead, resampled = (built.rprocess(start, 6) for start in (particles, particles.resample(picked)))
    assert_same({name: ahead[name][picked] for name in ahead}, resampled)
    with pytest.raises(compartc.DataError, match="change it by an event"):
        particles.replace(E=0)
