"""Filtering by unit, against the Kalman filter and against joint filters."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib import pyplot
from panels import PANEL, as_table, kalman_by_unit, kalman_jointly, panel, simulated
from support import assert_mean, model

import compartc
from compartc.cli import main

SEEDED = "    events: {kick: {at: 3, set: {'x[1]': 'x[1]'}}}"  # names a label, so the units run in one model


@pytest.mark.parametrize(("units", "extra"), [(200, ""), (12, SEEDED)])
def test_independent_units_are_found_and_match_the_kalman_filter(units, extra):
    built, levels = panel(units, extra), np.linspace(-2, 2, units)
    y = simulated(built, 15, 1, level=levels)[1]
    y[:6, 0] = y[9:, 1] = y[4:8, 2] = np.nan
    filtered = built.pfilter(as_table(y), params={"level": levels}, particles=2000, replicates=4, seed=2)
    exact, means = kalman_by_unit(y, levels)
    assert (filtered.by, filtered.exact, filtered._task.part_count > 1) == ("town", True, not extra)
    assert "by town" in repr(filtered) and filtered.cond_loglik.shape == filtered.ess.shape == (4, 15)
    assert abs(filtered.loglik - exact.sum()) < 4.5 * filtered.loglik_se < 0.3 * np.sqrt(units)
    np.testing.assert_allclose(filtered.loglik_by, exact, atol=0.6)
    assert filtered.loglik_by.sum() == pytest.approx(filtered.loglik) and filtered.loglik_by.index[1] == "1"
    assert np.abs(filtered.means["x"] - means).mean() < 0.015
    ahead = filtered.forecast([16], nsim=2000, seed=3)["x"][:, 0]
    assert_mean(ahead, 0.7 * means[-1], 0.05)
    assert abs(np.corrcoef(ahead[:, 3], ahead[:, 4])[0, 1]) < 0.1
    assert list(filtered.units()) == ["loglik", "loglik_se", "least_ess", "median_ess"]
    pyplot.close(filtered.plot())


def test_coupled_units_in_one_block_are_exact_and_apart_say_that_they_are_not():
    built = panel(3)
    data, y = simulated(built, 20, 1, g=0.4)
    settings = {"params": {"g": 0.4}, "particles": 20_000, "replicates": 3, "seed": 2}
    together, apart = (built.pfilter(data, by=by, **settings) for by in ({"town": [[0, 1, 2]]}, "town"))
    assert together.exact and together.loglik == pytest.approx(kalman_jointly(y, 0.4), abs=0.3)
    assert list(together.loglik_by.index) == ["0 + 1 + 2"]
    assert not apart.exact and "approximation, since 'x' couples" in repr(apart)
    assert apart.loglik == pytest.approx(together.loglik, abs=3)
    assert built.pfilter(data, params={"g": 0.4}, particles=2000).by is built.pfilter(data, by=False).by is None


EPIDEMIC = """
    time: {dt: 0.5}
    strata: {age: 2, town: [A, B, C]}
    parameters:
      beta[town]: [0.5, 0.8, 1.1]
      travel: 0
    covariates:
      open[town]: {interpolate: step, values: {0: [1, 1, 1], 2.2: [1, 0.5, 1]}}
    compartments:
      S[a in age, u in town]: 40 + 10 * u
      I[a in age, u in town]: 3 if a == 0 else 0
    flows:
      infection[a in age, u in town]: S[a, u] -> I[a, u] at rate open[u] * beta[u] * sum(I[b, u] for b in age) / 90
      recovery[a in age, u in town]: I[a, u] -> at rate 0.3 in 2 stages
      trip[u in town, v in town if u != v]: I[1, u] -> I[1, v] at rate travel
    events:
      alarm[u in town]: {when: "I[0, u] > 6", move: "S[0, u] ->", fraction: 0.2}
    accumulators:
      H[u in town]: sum(infection[a, u] for a in age)
    observations:
      y[u in town]: poisson(mean = H[u] / 2 + 0.2)
"""
DELAYED = (
    EPIDEMIC.replace("at rate 0.3 in 2 stages", "after 3")
    .replace(
        "H[u in town]: sum(infection[a, u] for a in age)", 'H[u in town]: {count: "infection[0, u]", delay: [0.5, 0.5]}'
    )
    .replace("+ 0.2)", "+ lag(I[1, u], 2) / 9 + 0.2)")
)


@pytest.mark.parametrize("method", ["euler_multinomial", "gillespie"])
@pytest.mark.parametrize("text", [EPIDEMIC, DELAYED], ids=["separate", "delayed"])
def test_units_with_strata_stages_triggers_and_delays_agree_with_a_joint_filter(text, method):
    built = model(text)
    data = built.simulate(times=range(1, 6), seed=4, record="y").to_pandas()
    joint, units = (
        built.pfilter(data, particles=3000, replicates=2, seed=1, bands=True, by=by, method=method)
        for by in (False, None)
    )
    assert units.by == "town" and (units._task.part_count > 1) == (text is EPIDEMIC)
    assert units.loglik == pytest.approx(joint.loglik, abs=0.7)
    for name in ("S", "I", "H"):
        np.testing.assert_allclose(units.means[name], joint.means[name], atol=1.3)
    np.testing.assert_allclose(units.bands["S"][2], joint.bands["S"][2], atol=3)
    ahead = [result.forecast([6, 7], nsim=1000, seed=1)["y"].mean(axis=0) for result in (joint, units)]
    np.testing.assert_allclose(*ahead, atol=0.6)


def test_paths_by_unit_keep_each_units_own_past():
    built = panel(6)
    data, y = simulated(built, 8, 1)
    steps = np.arange(8)
    root = 0.6 * np.tril(0.7 ** np.abs(steps[:, None] - steps))
    gain = root @ root.T @ np.linalg.inv(root @ root.T + 0.64 * np.eye(8))
    paths = built.pfilter(data, particles=100_000, paths=600, seed=1).paths["x"]
    assert_mean(paths, gain @ y, 0.03)
    np.testing.assert_allclose(paths.var(axis=0).mean(axis=1), 0.64 * gain.diagonal(), rtol=0.15)


@pytest.mark.parametrize(
    ("old", "new", "refusal"),
    [
        ("+ e[u]", "+ e[0]", None),
        ("+ e[u]", "+ e[u] + w", None),
        ("+ e[u]", "+ e[u] + 0.1 * lag(x[0], 1)", None),
        ("level[u] + x[u]", "x[u] + x[0]", "the observation 'y' reads several"),
        ("    variables:", "    variables:\n      z: {initial: 0, next: z + w}", "'z' is a random state"),
        ("    variables:", "    compartments: {D: 5}\n    variables:", "'D' is a random state"),
        ("    variables:", '    accumulators: {T: {integral: "x[0] + x[1]"}}\n    variables:', "'T' counts in several"),
        ("    variables:", '    events: {k: {when: "x[0] > 1", set: {"x[1]": 0}}}\n    variables:', "the trigger 'k'"),
    ],
)
def test_what_couples_units_is_found_and_what_spans_them_is_refused(old, new, refusal):
    built = model((PANEL % (2, 2)).replace(old, new).replace("noise:", "noise:\n      w: brownian()"))
    data = as_table(np.zeros((3, 2)))
    assert built.pfilter(data, particles=500, seed=1).by is None
    if refusal is None:
        assert not built.pfilter(data, particles=500, by="town", seed=1).exact
        return
    with pytest.raises(compartc.DataError, match=refusal):
        built.pfilter(data, by="town")
    assert built.pfilter(data, particles=500, by={"town": [[0, 1]]}, seed=1).exact


def test_a_shared_state_that_is_not_random_couples_nothing():
    text = (PANEL % (3, 3)).replace("    variables:", "    variables:\n      z: {initial: 0, next: z + 0.5}")
    y = simulated(panel(3), 6, 1)[1]
    filtered = model(text.replace("level[u] +", "z +")).pfilter(as_table(y + np.arange(1, 7)[:, None] / 2), seed=1)
    assert filtered.exact and filtered.by and filtered.means["z"][-1] == pytest.approx(3)
    assert filtered.loglik == pytest.approx(kalman_by_unit(y)[0].sum(), abs=0.3)


@pytest.mark.parametrize(
    ("by", "told"),
    [
        ("twon", "did you mean 'town'"),
        ({"town": [[0, 7]]}, "not a label"),
        ({"town": [[0, 1], [1]]}, "twice"),
        (True, "by is an axis"),
        ({"town": ["0"]}, "a list of labels"),
    ],
)
def test_a_wrong_by_is_told(by, told):
    with pytest.raises(compartc.DataError, match=told):
        panel(2).pfilter(as_table(np.zeros((3, 2))), by=by)


def test_a_unit_that_fails_is_named():
    y = np.zeros((12, 3))
    y[::2, 1] = 40
    with pytest.warns(compartc.CompartcWarning, match="collapsed in 1 of 3 units, 1:"):
        panel(3).pfilter(as_table(y), particles=200, seed=1)
    with pytest.raises(compartc.SimulationError, match="for town 2, the sd of normal"):
        model((PANEL % (3, 3)).replace("sd = tau", "sd = 1.5 - u")).pfilter(as_table(0 * y))


def test_threads_executors_and_checkpoints_change_nothing(folder):
    built = panel(40)
    data, settings = simulated(built, 5, 1)[0], {"particles": 300, "replicates": 2, "seed": 3}
    expected = built.pfilter(data, threads=1, **settings).loglik_by
    with ThreadPoolExecutor(2) as executor:
        assert built.pfilter(data, executor=executor, checkpoint="kept", **settings).loglik_by.equals(expected)
    (folder / "kept" / "filter-1-unit-2.npz").unlink()
    assert built.pfilter(data, threads=2, checkpoint="kept", **settings).loglik_by.equals(expected)


def test_one_trajectory_by_unit_and_the_command(folder, capsys):
    built = panel(3)
    data, y = simulated(built, 5, 1)
    filtered = built.pfilter(data, method="euler_ode", params={"g": 0.3, "sigma": 0}, by="town")
    np.testing.assert_allclose(filtered.loglik_by, kalman_by_unit(y, sigma=0)[0])
    assert filtered.exact
    (folder / "m.yaml").write_text(built._program.model.source.text)
    data.to_csv("d.csv", index=False)
    assert main(["filter", "m.yaml", "--data", "d.csv", "--set", "g=0.2", "--by", "town=0+2", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert list(printed["loglik_by"]) == ["0 + 2", "1"] and printed["exact"] is False
