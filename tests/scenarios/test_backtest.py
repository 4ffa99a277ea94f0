"""Backtests against the Kalman filter, against forecasts made one at a time, and against their own model's data."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from panels import as_table, kalman_by_unit, panel, simulated
from scipy import stats
from support import allowing, assert_mean, command, model

import compartc
from compartc.scores.naive import naive_draws

EPIDEMIC = """
    time: {unit: day, start: 2024-10-05, dt: 1}
    strata: {town: [north, south]}
    parameters:
      beta: {value: 0.3, range: [0, inf]}
      N[town]: [20000, 90000]
    compartments:
      S[u in town]: N[u] - 100
      I[u in town]: 100
    flows:
      infection[u in town]: S[u] -> I[u] at rate beta * I[u] / N[u]
      recovery[u in town]: I[u] -> at rate 0.2
    accumulators:
      new[u in town]: infection[u]
    observations:
      cases[u in town]: negative_binomial(mean = 0.5 * new[u] + 0.1, size = 20)
      beds[u in town]: poisson(mean = 0.01 * I[u] + 0.1)
"""
LEVEL = """
    time: {dt: 1}
    parameters: {m: {value: 1, range: [0, inf]}}
    variables: {x: {initial: 0, derivative: 0}}
    observations: {y: poisson(mean = m + x)}
"""
DELAYED = """
    time: {dt: 1}
    compartments: {I: 0}
    flows:
      arrival: -> I at total 40 * exp(-t / 6)
      leaving: I -> after 5
    accumulators:
      reported: {count: leaving, delay: [0.1, 0.2, 0.3, 0.4]}
    events:
      cull: {at: 8, move: I ->, fraction: 0.5}
    observations:
      y: poisson(mean = reported + lag(I, 2) / 10 + 0.1)
"""


@pytest.fixture(scope="module")
def epidemic():
    built = model(EPIDEMIC)
    return built, built.simulate(times=range(7, 85, 7), seed=1, record="observations").to_pandas("long")


@pytest.mark.parametrize("by", [None, False, {"town": [["0", "2"]]}])
def test_forecasts_are_the_kalman_filters(by):
    built, level = panel(3), np.array([0.0, 5, -5])
    data, y = simulated(built, 12, 1, level=level)
    with allowing("forecasts are left out"):
        test = built.backtest(
            data,
            params={"level": level},
            origins=[4, 7.5, 9],
            ahead=[0.5, 1, 3],
            nsim=20_000,
            particles=100_000,
            by=by,
            seed=2,
        )
    means, variances = kalman_by_unit(y, level)[1], [0.0]
    for _ in y:
        variances.append(1 / (1 / (0.49 * variances[-1] + 0.36) + 1 / 0.64))
    table = test.quantiles("y").query("0.05 <= level <= 0.95")
    assert sorted(set(zip(table.origin, table.time, strict=True))) == [(4, 5), (4, 7), (7.5, 8), (9, 10), (9, 12)]
    known, town = table.origin.to_numpy(int), table.town.to_numpy(int)
    decay = 0.7 ** (table.time - known)
    variance = decay**2 * np.array(variances)[known] + 0.36 * (1 - decay**2) / 0.51 + 0.64
    exact = stats.norm.ppf(table.level, level[town] + decay * means[known - 1, town], np.sqrt(variance))
    assert np.abs(table.value - exact).max() < 0.08
    assert np.array_equal(test.scores.observed, y[test.scores.time.to_numpy(int) - 1, test.scores.town.to_numpy(int)])


def test_the_true_model_is_calibrated_and_a_wrong_one_is_not():
    built = panel(40)
    data, _ = simulated(built, 60, 3)
    settings = {"origins": range(2, 58, 4), "ahead": [1, 2], "particles": 1000, "seed": 4}
    test = built.backtest(data, **settings)
    for _, scores in test.scores.groupby("ahead"):
        assert_mean(scores.in_50.to_numpy(float), 0.5)
        assert_mean(scores.in_95.to_numpy(float), 0.95)
    assert (test.summary().relative_wis < 0.9).all()
    with allowing("collapsed"):
        wrong = built.backtest(data, params={"sigma": 0.4, "tau": 0.55}, **settings).scores
    with pytest.raises(AssertionError):
        assert_mean(wrong.in_95.to_numpy(float), 0.95)


@pytest.mark.parametrize(
    "settings",
    [{}, {"by": False}, {"method": "ode"}, {"estimate": "beta", "iterations": 4, "starts": 1}],
    ids=["by unit", "jointly", "ode", "refitted"],
)
def test_later_data_change_nothing(epidemic, settings):
    built, data = epidemic
    changed = data.assign(cases=np.where(data.time > 35, data.cases + 30, data.cases))
    first, second = (
        built.backtest(table, origins=[35, 49], ahead=[7, 14], particles=200, nsim=200, seed=1, **settings)
        for table in (data, changed)
    )
    for name in ("cases", "beds"):
        a, b = first.quantiles(name), second.quantiles(name)
        assert a[a.origin == 35].equals(b[b.origin == 35])
    assert settings == {"method": "ode"} or not a.equals(b)
    assert np.array_equal(*(test._naive.quantiles[:, :2] for test in (first, second)))


def test_a_forecast_depends_on_neither_other_origins_nor_where_it_runs(epidemic, tmp_path):
    built, data = epidemic
    settings = {"ahead": [7, 21], "particles": 600, "seed": 1}
    many = built.backtest(data, origins=[21, 35, 42], **settings).scores
    with ThreadPoolExecutor(2) as pool:
        one = built.backtest(data, origins="2024-11-09", executor=pool, checkpoint=tmp_path, **settings).scores
    assert many[many.origin == 35].reset_index(drop=True).equals(one)
    assert built.backtest(data, origins=35, checkpoint=tmp_path, threads=1, **settings).scores.equals(one)
    with pytest.raises(compartc.DataError, match="differs in its origins"):
        built.backtest(data, origins=42, checkpoint=tmp_path, **settings)


@pytest.mark.parametrize("method", ["euler_multinomial", "gillespie", "euler_ode", "ode"])
def test_delays_and_events_carry_on_as_in_a_forecast(method):
    built = model(DELAYED)
    data = built.simulate(times=range(1, 17), seed=1, record="y").to_pandas()
    settings = {"particles": 4000, "method": method, "seed": 2}
    settings |= {"rtol": 1e-6, "atol": 1e-6} if method == "ode" else {}
    test = built.backtest(data, origins=[6, 8, 11], ahead=[1, 2, 5], nsim=4000, **settings)
    for origin, scores in test.scores.groupby("origin"):
        forecast = built.pfilter(data[: int(origin)], **settings).forecast(origin + np.arange(1, 6), nsim=4000, seed=3)
        alone = forecast.score(data).iloc[[0, 1, 4]]
        np.testing.assert_allclose(scores.crps, alone.crps, rtol=0.1, atol=0.1)


def test_refitting_finds_each_origins_own_maximum():
    built = model(LEVEL)
    y = [4, 6, 5, 20, 25, 30, 31]
    data = {"time": range(1, 8), "y": y}
    test = built.backtest(data, origins=[3, 6], ahead=1, estimate="m", method="ode", nsim=20_000, seed=1)
    np.testing.assert_allclose([fit.params["m"] for fit in test.fits], [5, 15], rtol=1e-3)
    assert test.quantiles("y").query("level == 0.5").value.tolist() == [5, 15]


def test_the_baseline_is_a_random_walk_from_the_last_value():
    draws = naive_draws(np.arange(4.0), np.array([3, 5, 7, np.nan]), np.array([4, 6]), 40_000, np.random.default_rng(1))
    assert np.array_equal(np.median(draws, axis=0), [7, 7])
    assert_mean((draws[:20_000] - 7) ** 2, [8, 16])
    built = panel(2)
    y = np.array([[1, np.nan], [2, 4], [3, 4], [5, 4]])
    test = built.backtest(as_table(y), origins=[2, 3], ahead=1, particles=2000, seed=1)
    assert test.baseline[["origin", "town"]].to_numpy().tolist() == [[2, 0], [3, 0], [3, 1]]
    np.testing.assert_allclose(test.baseline.crps, [0.5, 1.5, 0], atol=1e-12)
    whole = test.summary(None).loc["y"]
    assert whole.relative_wis == pytest.approx(test.scores.wis[test.baseline.index].mean() / test.baseline.wis.mean())


def test_the_baseline_goes_by_time_and_not_by_rows_and_heeds_censored_values():
    built = model(LEVEL)
    full = pd.DataFrame({"time": range(1, 13), "y": [70, 65, 60, 66, "<5", "<5", *[None] * 5, 5]})
    scores = [
        built.backtest(data, origins=6, ahead=np.array(6), method="ode", seed=1).baseline
        for data in (full, full.dropna())
    ]
    assert scores[0].equals(scores[1]) and scores[0].in_50.all()


def test_a_fit_that_is_done_again_gets_new_forecasts(tmp_path):
    built, data = model(LEVEL), {"time": range(1, 5), "y": [20, 20, 20, 20]}
    settings = {"origins": 3, "ahead": 1, "estimate": "m", "starts": 1, "particles": 50, "seed": 1}
    built.backtest(data, iterations=1, checkpoint=tmp_path, **settings)
    shutil.rmtree(tmp_path / "fit-0")
    again = built.backtest(data, iterations=20, checkpoint=tmp_path, **settings)
    assert again.scores.equals(built.backtest(data, iterations=20, **settings).scores)
    with pytest.raises(compartc.DataError, match="name what to estimate"):
        built.backtest(data, origins=3, ahead=1, iterations=5)


def test_a_hubs_table_tells_of_counts_over_unequal_periods(epidemic):
    with pytest.warns(compartc.CompartcWarning, match="at 42 .* covers 14, where each report covered 7"):
        forecast = epidemic[0].pfilter(epidemic[1][:8], particles=200, seed=1).forecast([42, 49], nsim=20, seed=1)
    with pytest.warns(compartc.CompartcWarning, match="a period of 14 at 42 .* and of 7 at others"):
        forecast.to_hubverse("cases")
    assert len(forecast.to_hubverse("beds")) == 2 * 2 * 23


def test_scores_summary_and_plot(epidemic):
    built, data = epidemic
    test = built.backtest(data, origins=range(21, 64, 7), ahead=[7, 14], particles=500, seed=1)
    scores = test.scores
    assert list(scores) == [
        *("origin", "origin_date", "ahead", "time", "date", "observation", "town"),
        *("observed", "wis", "crps", "in_50", "in_95"),
    ]
    assert (scores.time == scores.origin + scores.ahead).all()
    truth = data.melt(["time", "town"], ["cases", "beds"], "observation")
    assert (scores.merge(truth).eval("observed == value")).sum() == len(scores) == 7 * 2 * 4
    cells = test.quantiles("cases").merge(scores[scores.observation == "cases"])
    loss = 2 * ((cells.observed < cells.value) - cells.level) * (cells.value - cells.observed)
    assert test.summary(None).wis["cases"] == pytest.approx(loss.mean())
    assert test.summary("town").index.names == ["observation", "town"]
    assert "mean WIS" in repr(test)
    titles = [axes.get_title() for axes in test.plot(["cases", "beds[south]"]).axes]
    assert titles == ["cases[north]", "cases[south]", "beds[south]", "calibration of all forecasts"]
    for call, message in [
        (lambda: test.summary("twon"), "did you mean 'town'"),
        (lambda: test.quantiles("I"), "not an observation"),
        (lambda: test.plot("case"), "did you mean 'cases'"),
    ]:
        with pytest.raises(compartc.DataError, match=message):
            call()


@pytest.mark.parametrize(
    ("origins", "ahead", "message"),
    [
        ("2025-03-01", 7, r"origin 147 \(2025-03-01\) is outside the data, which go from 7 \(2024-10-12\) to 84"),
        (3, 7, "outside the data"),
        (84, 7, "no data to score at any time ahead"),
        (21, [1, 2, 3], "ahead is in days, in which the data are about 7 apart"),
        (21, [7, 7.1], "both come to the data at 28"),
        (21, [0, 7], "ahead must be numbers above 0"),
        (21, "7 days", "ahead must be numbers above 0"),
        ([28, 21], 7, "in origins, times must increase"),
    ],
)
def test_wrong_times_are_refused(epidemic, origins, ahead, message):
    built, data = epidemic
    with pytest.raises(compartc.DataError, match=message):
        built.backtest(data, origins=origins, ahead=ahead)


def test_what_cannot_be_scored_is_told(epidemic):
    built, data = epidemic
    with pytest.warns(compartc.CompartcWarning, match=r"1 of the 4 forecasts are left out.* 91 \(2025-01-04\)"):
        assert len(built.backtest(data, origins=[70, 77], ahead=[7, 14], particles=500, seed=1).scores) == 12
    with allowing("covers"), pytest.raises(compartc.DataError, match="covers a period of 14, and a report covers 7"):
        built.backtest(data[data.time != 42], origins=35, ahead=14, seed=1)


def test_the_command(epidemic, tmp_path):
    (tmp_path / "m.yaml").write_text(EPIDEMIC.replace("\n    ", "\n"))
    epidemic[1].drop(columns="date").to_csv(tmp_path / "d.csv", index=False)
    words = "backtest m.yaml --data d.csv --origins 2024-11-02:2024-11-16:7 --ahead 7,14 --particles 500 --seed 1"
    done = command(*words.split(), "-o", "scores.csv", "--plot", "test.png", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    test = epidemic[0].backtest(epidemic[1], origins=[28, 35, 42], ahead=[7, 14], particles=500, seed=1)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "scores.csv").wis, test.scores.wis)
    assert (tmp_path / "test.png").stat().st_size > 10_000
