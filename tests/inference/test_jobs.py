"""A job checks what it will need before it begins, keeps its workers busy, and goes on when a limit is raised."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import known_posteriors
import numpy as np
import pytest
from panels import panel, simulated
from scipy import stats
from support import MODELS, allowing, model

import compartc
from compartc.cli import main
from compartc.common import memory
from compartc.infer.fit import search
from compartc.infer.likelihood.surface import Surface

LEVEL = """
    time: {dt: 1}
    parameters: {m: {value: 5, range: [0, inf], prior: "lognormal(meanlog = 2, sdlog = 1)"}}
    compartments: {X: 0}
    flows: {gain: -> X at total m}
    accumulators: {H: gain}
    observations: {y: "poisson(mean = H + 1)"}
"""
DATA = {"time": range(1, 17), "y": np.random.default_rng(1).poisson(8, 16)}


def saved(folder):
    return {file.name: file.stat().st_mtime_ns for file in folder.glob("*.npz")}


@pytest.fixture
def counted(monkeypatch):
    """How many likelihoods are really computed."""
    calls, logliks = [], Surface.logliks
    monkeypatch.setattr(Surface, "logliks", lambda self, x, *a, **k: calls.append(len(x)) or logliks(self, x, *a, **k))
    return calls


def test_a_sampler_that_met_its_limit_goes_on_with_a_higher_one_and_with_a_higher_ess(folder, counted):
    settings = {"ess": 300, "seed": 1, "threads": 1}
    with pytest.warns(compartc.CompartcWarning, match="raise max_evaluations"):
        short = model(LEVEL).sample(DATA, max_evaluations=4000, checkpoint="kept", **settings)
    counted.clear()
    commented = model(LEVEL.replace("{X: 0}", "{X: 0}  # nobody yet"))
    longer = commented.sample(DATA, max_evaluations=60_000, checkpoint="kept", **settings)
    assert longer.converged and sum(counted) < longer.evaluations - 0.7 * short.evaluations
    assert longer.draws.equals(model(LEVEL).sample(DATA, max_evaluations=60_000, **settings).draws)
    counted.clear()
    more = commented.sample(DATA, checkpoint="kept", **settings | {"ess": 3000})
    assert more.converged and more.summary()["ess"].min() >= 3000
    assert sum(counted) == more.evaluations - longer.evaluations


def test_a_fit_goes_on_with_more_iterations_or_replicates_but_not_with_another_model(folder):
    settings = {"estimate": "m", "particles": 50, "starts": 2, "seed": 1, "checkpoint": "kept"}
    first = model(LEVEL).fit(DATA, iterations=2, replicates=2, **settings)
    before = saved(folder / "kept")
    again = model(LEVEL).fit(DATA, iterations=2, replicates=3, **settings)
    changed = {name for name, when in saved(folder / "kept").items() if before.get(name) != when}
    assert again.params == first.params and changed == {"final-2.npz", "maximum.npz"}
    longer = model(LEVEL).fit(DATA, iterations=10, replicates=3, **settings)
    assert np.isclose(longer.traces.xs(0, level="iteration")["m"], first.params["m"]).any()
    with pytest.raises(compartc.DataError, match="differs in its model"):
        model(LEVEL.replace("H + 1", "H + 2")).fit(DATA, iterations=10, **settings)


@pytest.mark.parametrize(
    "call",
    [
        lambda built, **given: built.fit(DATA, estimate="m", **given),
        lambda built, **given: built.profile("m", DATA, **given),
        lambda built, **given: built.backtest(DATA, origins=8, ahead=1, estimate="m", **given),
    ],
)
def test_the_largest_filters_must_fit_in_memory_before_a_search_begins(call, monkeypatch, counted):
    monkeypatch.setattr(memory, "usable_memory", lambda: 2**28)
    monkeypatch.setattr(search, "take_slices", None)
    with pytest.raises(compartc.DataError, match="the particles would take"):
        call(model(LEVEL), particles=1_000_000)
    assert not counted


@pytest.mark.parametrize("flag", ["-o", "--plot"])
@pytest.mark.parametrize("name", ["file/draws.png", "folder.png"])
def test_an_output_that_cannot_be_written_is_refused_before_the_work(flag, name, folder, capsys, counted):
    (folder / "file").touch()
    (folder / "folder.png").mkdir()
    assert main(["sample", str(MODELS / "consett_sir.yaml"), flag, name]) == 1
    assert f"cannot write {name}" in capsys.readouterr().err and not counted


class Watched(ThreadPoolExecutor):
    """It notes the most pieces that it held at once."""

    def __init__(self):
        super().__init__(16)
        self.held, self.most, self.lock = 0, 0, threading.Lock()

    def submit(self, piece):
        def run():
            try:
                return piece()
            finally:
                with self.lock:
                    self.held -= 1

        with self.lock:
            self.held += 1
            self.most = max(self.most, self.held)
        return super().submit(run)


def test_the_origins_of_a_backtest_are_fitted_side_by_side(monkeypatch):
    settings = {"origins": range(4, 16), "ahead": 1, "estimate": "m", "starts": 1, "iterations": 1, "particles": 20}
    with allowing("(flat|collapsed)"):
        alone = model(LEVEL).backtest(DATA, seed=1, threads=1, **settings)
        together, real = threading.Barrier(12, timeout=60), search.choose_starts
        monkeypatch.setattr(search, "choose_starts", lambda *given: (together.wait(), real(*given))[1])
        with Watched() as executor:
            for where in ({"executor": executor}, {"threads": 16}):
                assert model(LEVEL).backtest(DATA, seed=1, **settings, **where).scores.equals(alone.scores)


def test_the_sampler_shares_slow_likelihoods_among_all_workers(monkeypatch):
    case, settings = known_posteriors.sir(), {"particles": 16, "max_evaluations": 200}
    with allowing("not converged"):
        here, real = case.sample(**settings), Surface.logliks
        monkeypatch.setattr(Surface, "logliks", lambda *given: (time.sleep(0.02), real(*given))[1])
        with Watched() as executor:
            assert case.sample(executor=executor, **settings).draws.equals(here.draws)
    assert executor.most >= 16


FAULTY = """
    time: {dt: 1}
    strata: {town: %d}
    parameters: {s: {range: [0, inf], prior: "uniform(low = 0, high = 0.6)"}}
    variables: {"x[u in town]": {initial: "normal(mean = 1, sd = s)", derivative: 0}}
    observations: {"y[u in town]": "poisson(mean = 10 * x[u])"}
"""


@pytest.mark.parametrize(("towns", "particles"), [(1, None), (1, 1000), (3, 200)])
def test_a_particle_that_faults_has_no_weight_and_the_others_count(towns, particles):
    s, x = (np.arange(600) + 0.5) / 1000, (np.arange(4000) + 0.5) / 1000
    like = ((stats.norm.pdf(x, 1, s[:, None]) * stats.poisson.pmf(20, 10 * x)).sum(axis=1) / 1000) ** towns
    built, data = model(FAULTY % towns), {"time": [1]} | {f"y[{n}]": [20] for n in range(towns)}
    with pytest.warns(compartc.CompartcWarning, match="(?s)particles that do get no weight.*mean of poisson"):
        post = built.sample(data, particles=particles, seed=1)
    assert post.converged and post.draws["s"].mean() == pytest.approx(like @ s / like.sum(), abs=0.015)
    assert post.log_evidence == pytest.approx(np.log(like.mean()), abs=0.06)
    loglik = built.likelihood(data, estimate="s", particles=400_000, seed=1)(s[-1])
    assert loglik == pytest.approx(np.log(like[-1]), abs=0.02)
    assert (post.paths(200, seed=1)["x"] > 0).all()


def test_a_posteriors_paths_by_unit_keep_each_units_own_noise():
    built = panel(3, '    definitions: {"kick[u in town]": "e[u]"}')
    data = simulated(built, 4, 1)[0]
    post = built.sample(data, priors={"tau": "lognormal(meanlog = 0, sdlog = 0.3)"}, ess=100, seed=1)
    paths = post.paths(20, record=["x", "kick"], seed=1)
    np.testing.assert_allclose(paths["x"][:, 1:], 0.7 * paths["x"][:, :-1] + paths["kick"][:, 1:])


def test_fewer_iterations_are_refused_and_a_limit_of_events_matters_only_to_gillespie(folder):
    settings = {"estimate": "m", "particles": 50, "starts": 1, "replicates": 2, "seed": 1, "checkpoint": "kept"}
    model(LEVEL).fit(DATA, iterations=4, **settings)
    before = saved(folder / "kept")
    with pytest.raises(compartc.DataError, match="has 4 iterations, which cannot be lowered"):
        model(LEVEL).fit(DATA, iterations=2, **settings)
    model(LEVEL).fit(DATA, iterations=4, max_events=1e11, **settings)
    assert saved(folder / "kept") == before
