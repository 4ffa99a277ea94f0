"""Quantiles, scores and the hubverse layout."""

import datetime
import functools

import numpy as np
import pandas
import pytest
import scoringrules
from scipy import stats
from support import allowing, model, shipped

import compartc
from compartc.scores.rules import LEVELS, score_draws

# As FluSight's hub-config/tasks.json and model-output/README.md give them.
HUB_LEVELS = [0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5]
HUB_LEVELS += [0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99]
HUB_COLUMNS = "reference_date target horizon target_end_date location output_type output_type_id value"

WEEKLY = """
time: {unit: day, start: 2024-11-02, dt: 1}
strata: {state: ["01", "06"]}
parameters:
  rate[state]: [100, 300]
compartments:
  X[s in state]: 0
flows:
  arrival[s in state]: -> X[s] at total rate[s]
accumulators:
  new[s in state]: arrival[s]
observations:
  cases[s in state]: poisson(mean = new[s])
  level: normal(mean = 5, sd = 2)
"""
WEEKS = np.arange(7, 57, 7)


@functools.cache
def weekly(reset=None):
    counted = f'{{count: "arrival[s]", reset_every: {reset}}}' if reset else "arrival[s]"
    return model(WEEKLY.replace(": arrival[s]", f": {counted}"))


def data(times=WEEKS):
    return pandas.DataFrame({"time": times, "cases[01]": 690.0, "cases[06]": 2400.0, "level": 6.0})


def test_scores_match_scoringrules():
    random = np.random.default_rng(1)
    draws = random.negative_binomial(2, 0.1, (301, 40)).astype(float)
    observed = random.poisson(random.uniform(0, 80, 40)).astype(float)
    found, quantiles = score_draws(draws, observed), np.quantile(draws, HUB_LEVELS, axis=0).T
    crps = scoringrules.crps_ensemble(observed, draws.T, estimator="nrg", backend="numpy")
    np.testing.assert_allclose(found["crps"], crps)
    # Bracher et al.'s form: half the median's error, and 11 interval scores.
    alphas = 2 * np.array(HUB_LEVELS[:11])
    intervals = scoringrules.interval_score(observed, quantiles[:, :11], quantiles[:, :11:-1], alphas, backend="numpy")
    np.testing.assert_allclose(found["wis"], (abs(observed - quantiles[:, 11]) + intervals @ alphas) / 23)
    losses = [
        scoringrules.quantile_score(observed, q, p, backend="numpy")
        for q, p in zip(quantiles.T, HUB_LEVELS, strict=True)
    ]
    np.testing.assert_allclose(found["wis"], 2 * np.mean(losses, axis=0))
    assert list(LEVELS) == HUB_LEVELS


def test_each_value_is_scored_against_its_own_draws():
    sims = weekly().simulate(times=WEEKS, nsim=20_000, seed=1)
    table = sims.score(data())
    assert list(table) == ["time", "date", "observation", "state", "observed", "wis", "crps", "in_50", "in_95"]
    assert len(table) == 24 and table["state"][:2].tolist() == ["01", "06"] and pandas.isna(table["state"][2])
    laws = {690: (700, 1400), 2400: (2100, 4200), 6: (5, 4)}
    for row in table.itertuples():
        mean, variance = laws[row.observed]
        assert row.crps == pytest.approx(
            scoringrules.crps_normal(row.observed, mean, variance**0.5, backend="numpy"), rel=0.04
        )
        assert row.in_50 == row.in_95 == (row.observed != 2400)
    quantiles = sims.quantiles("cases", [0.9, 0.1])
    assert list(quantiles) == ["time", "date", "state", "level", "value"] and len(quantiles) == 32
    expected = stats.norm([[700], [2100]], np.sqrt([[1400], [4200]])).ppf([0.1, 0.9]).ravel()
    np.testing.assert_allclose(quantiles["value"], np.tile(expected, 8), rtol=0.005)


def test_forecasts_from_the_true_model_are_calibrated():
    built, times = weekly(), np.arange(1, 1001) * 7
    truth = built.simulate(times=times, seed=1, record="observations", dt=7).to_pandas().drop(columns=["sim", "date"])
    forecast = built.pfilter(truth[:5], particles=200, seed=2, dt=7).forecast(times[5:], nsim=1000, seed=3)
    table = forecast.score(truth)
    assert table["in_50"].mean() == pytest.approx(0.5, abs=0.045) and table["in_95"].mean() == pytest.approx(
        0.95, abs=0.02
    )


def test_missing_and_censored_cells_and_times_without_data():
    sims, table = weekly().simulate(times=WEEKS, nsim=50, seed=1), data().astype(object)
    table.loc[1, "level"] = table.loc[2, "cases[06]"] = np.nan
    assert len(sims.score(table)) == 22
    table.loc[3, "cases[01]"] = "<5"
    with pytest.warns(compartc.CompartcWarning, match="'cases' is censored in 1 of"):
        found = sims.score(table)
    assert len(found) == 21 and not found[["wis", "crps"]].isna().any().any()
    with pytest.warns(compartc.CompartcWarning, match=r"no data to score at 2 of the output times: 49 \(2024-12-21"):
        assert len(sims.score(data()[:6])) == 18
    with pytest.raises(compartc.DataError, match="no data to score at the output times"):
        sims.score(data(WEEKS + 1))
    with pytest.raises(compartc.DataError, match="nothing to score"), allowing("no data to score"):
        sims.score(data() * [1, np.nan, np.nan, np.nan])
    with pytest.raises(compartc.DataError, match="no observation was recorded"):
        weekly().simulate(times=WEEKS, record="X").score(data())


@pytest.mark.parametrize(
    ("reset", "times", "rows", "periods"),
    [
        (None, np.arange(1, 57), WEEKS, "1, and a report covers 7"),
        (None, WEEKS[1::2], WEEKS, "14, and a report covers 7"),
        (None, WEEKS[2:], WEEKS, "21, and a report covers 7"),
        (None, WEEKS[2:], WEEKS[2:], "21, and a report covers 7"),
        (None, np.delete(WEEKS, 4), np.delete(WEEKS, 4), "14, and a report covers 7"),
        (None, WEEKS, np.arange(1, 57), "7, and a report covers 1"),
        (1, WEEKS, np.arange(1, 57), None),
        (7, np.arange(1, 57), WEEKS, None),
        (7, WEEKS[3:], WEEKS, None),
        (7, WEEKS + 2, WEEKS + 2, "2, and a report covers 7"),
        (3, WEEKS, WEEKS, "1, and a report covers 7"),
        (None, WEEKS, WEEKS[3:], None),
        (None, WEEKS, np.delete(WEEKS, 4), None),
        (None, [3, 5, 12, 13, 30], [3, 5, 12, 13, 30], None),
        (None, [3, 12, 13, 30], [3, 5, 12, 13, 30], "9, and a report covers 7"),
    ],
)
def test_an_accumulator_must_cover_the_period_of_a_report(reset, times, rows, periods):
    with allowing("(no data to score|covers a (longer|shorter) period)"):
        sims = weekly(reset).simulate(times=times, nsim=5, seed=1)
        if periods is None:
            assert len(sims.score(data(rows))) == 3 * len(set(times) & set(rows))
        else:
            with pytest.raises(compartc.DataError, match=f"'new' covers a period of {periods}"):
                sims.score(data(rows))


def test_one_new_report_has_the_period_of_the_data_before_it():
    filtered = weekly().pfilter(data(), particles=50, seed=1, params={"rate": [99, 343]})
    assert len(filtered.forecast([63], nsim=5).score(data([63]))) == 3
    with pytest.raises(compartc.DataError, match="period of 14, and a report covers 7"), allowing("each forecast"):
        filtered.forecast([70], nsim=5).score(data([70]))


@pytest.mark.parametrize("name", ["consett_sir", "london_measles", "hospital"])
def test_shipped_models_are_scored_against_their_own_data(name):
    table = shipped(name).simulate(nsim=8, seed=1).score()
    assert len(table) > 50 and (table["wis"] >= 0).all()


def test_the_hubverse_layout(folder):
    filtered = weekly().pfilter(data()[:2], particles=50, seed=1, params={"rate": [99, 343]})
    sims = filtered.forecast(WEEKS[2:7], nsim=300, seed=1)
    table = sims.to_hubverse("cases", target="wk inc flu hosp", reference_date="2024-11-30")
    assert " ".join(table) == HUB_COLUMNS and len(table) == 2 * 5 * 23
    assert table["output_type_id"][:23].tolist() == HUB_LEVELS and table["horizon"].unique().tolist() == [
        -1,
        0,
        1,
        2,
        3,
    ]
    assert all(
        row.target_end_date == row.reference_date + datetime.timedelta(7 * row.horizon) for row in table.itertuples()
    )
    row = table.query("location == '06' and horizon == 1 and output_type_id == 0.15")
    assert row["value"].item() == np.quantile(sims["cases"][:, 2, 1], 0.15)
    assert (
        table.to_csv(index=False)
        .splitlines()[1]
        .startswith("2024-11-30,wk inc flu hosp,-1,2024-11-23,01,quantile,0.01,")
    )

    samples = sims.to_hubverse("cases", output_type="sample")
    assert " ".join(samples) == HUB_COLUMNS and samples["value"].dtype == samples["output_type_id"].dtype == np.int64
    assert set(samples.groupby(["location", "horizon"]).size()) == {100} and samples["horizon"].min() == 0
    assert set(samples.groupby("output_type_id")["location"].nunique()) == {1}
    assert samples.query("output_type_id == 102")["value"].tolist() == sims["cases"][3, :, 1].tolist()
    assert set(sims.to_hubverse("cases", location="US")["state"]) == {"01", "06"}

    for arguments, message in [
        ({"reference_date": "2024-11-29"}, "not a whole number of horizons"),
        ({"output_type": "sample", "samples": 301}, "only 300 runs"),
        ({"levels": [50]}, "from 0 to 1"),
        ({"output_type": "pmf"}, "'quantile' or 'sample'"),
    ]:
        with pytest.raises(compartc.DataError, match=message):
            sims.to_hubverse("cases", **arguments)
    with pytest.raises(compartc.DataError, match="needs a location"), allowing("below 0"):
        sims.to_hubverse("level")
