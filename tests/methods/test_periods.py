"""What an accumulator covers, beside what a report covers. Arrivals come at a known rate, so each count is known."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import compartc
from compartc.api.model import load_unbuilt
from compartc.run.advice.periods import warn_of_data_periods
from compartc.run.arguments.data import Data

NA = np.nan
DAYS = {"day": 1, "week": 7, "year": 365.25}


def text(start="0", unit="day", accumulator="arrive", more=""):
    """100 arrive in a day."""
    return (
        f"time: {{unit: {unit}, start: {start}, dt: 1}}\ncompartments: {{X: 0}}\ndefinitions: {{seen: H}}\n"
        f"flows:\n  arrive: -> X at total {100 * DAYS[unit]}\naccumulators:\n  H: {accumulator}\n"
        f"observations:\n  cases: poisson(mean = seen)\n{more}"
    )


def every(period):
    return f"{{count: arrive, reset_every: {period}}}"


def told(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", compartc.CompartcWarning)
        action()
    return [str(warning.message) for warning in caught if warning.category is compartc.CompartcWarning]


def table(times, cases):
    return pd.DataFrame({"time": times, "cases": cases})


def days(first, count, step):
    return pd.date_range(first, periods=count, freq=step).strftime("%Y-%m-%dT%H:%M:%S")


def follow(source, message):
    """The model with each change that the message says to write."""
    if start := re.search(r"write (start: \S+)", message):
        source = re.sub(r"start: [^,]+", start[1], source)
    if line := re.search(r"write (H\b.*: \{.*\})", message):
        source = re.sub(r"(?m)^  H\b.*", f"  {line[1]}", source)
    return source


def assert_exact(source, data):
    """With no warning, each report is scored against its own value as the mean."""
    counts = data.drop(columns="time").to_numpy(float)
    exact = np.nansum(stats.poisson.logpmf(counts, counts))
    assert compartc.loads(source).pfilter(data, method="ode", threads=1).loglik == pytest.approx(exact, abs=1e-4)


MONTH_ENDS = ["2020-01-31", "2020-02-29", "2020-03-31", "2020-04-30"]
MONTHS = [3100, 2900, 3100, 3000]
WEEKLY_IN_DAILY_ROWS = table(range(1, 29), ([NA] * 6 + [700]) * 4)


@pytest.mark.parametrize(
    ("source", "data", "advice"),
    [
        (text("2020-01-01"), table(days("2020-01-04", 4, "7D"), 700), "write start: 2019-12-28\n"),
        (text("2020-01-01", "week"), table(days("2020-01-11", 4, "7D"), 700), "write start: 2020-01-04\n"),
        (text("2020-03-01"), table(days("2020-03-01", 3, "D"), 100), "is 0 whatever the parameters"),
        (text("2020-03-05"), table(days("2020-03-06 18:00", 3, "D"), 100), "write start: 2020-03-05T18:00:00\n"),
        (text("2020-03-06"), table(days("2020-03-06 18:00", 3, "D"), 100), "write start: 2020-03-05T18:00:00\n"),
        (text(), WEEKLY_IN_DAILY_ROWS, "write H: {count: arrive, reset_every: 7}"),
        (text(), table(range(1, 18), [NA, NA, 700] + ([NA] * 6 + [700]) * 2), "write start: -4\n"),
        (text(), table([31, 38, 45], 700), "write start: 3\n"),
        (text(), table([7, 14, 28, 35], 700), "a row may be missing"),
        (text("2020-01-01", "year"), table(days("2020-03-11", 200, "7D"), 700), "reset_every: 7/365.25}"),
        (text(accumulator=every(7)), table([3, 10, 24], 700), "resets are counted from the start"),
        (text(accumulator=every(1)), table([7, 14, 21], 700), "reset_every: 7}"),
        (text(accumulator=every(7)), table(range(1, 16), 100), "reset_every: 1}"),
        (text("2020-01-15"), table(MONTH_ENDS, MONTHS), "write start: 2019-12-31\n"),
        (text("2019-12-31", accumulator=every(30)), table(MONTH_ENDS, MONTHS), "write H: {count: arrive}"),
        (text("2020-06-01", "week"), table(days("2021", 3, "YS"), [36600, 36500, 36500]), "start: 2020-01-01\n"),
    ],
)
def test_following_the_advice_gives_the_right_likelihood_and_no_warning(source, data, advice):
    messages = told(lambda: compartc.loads(source).pfilter(data, method="ode", threads=1))
    assert advice in messages[0] and "--> <text>:" in messages[0]
    assert_exact(follow(source, messages[0]), data)


def test_a_fit_finds_the_rate_once_the_first_week_is_whole():
    source = text("2020-01-01").replace("total 100", "total r") + "parameters: {r: {value: 90, range: [0, inf]}}"
    data, options = table(days("2020-01-04", 4, "7D"), 700), {"estimate": "r", "method": "ode", "starts": 1}
    message = told(lambda: compartc.loads(source).fit(data, threads=1, **options))[0]
    fit = compartc.loads(follow(source, message)).fit(data, threads=1, **options)
    assert fit.params["r"] == pytest.approx(100, rel=1e-3)


@pytest.mark.parametrize(
    ("source", "data"),
    [
        (text("2019-12-31"), table([MONTH_ENDS[0], *MONTH_ENDS[2:], "2020-05-31"], [3100, 3100, 3000, 3100])),
        (text("2019-10-10"), table(MONTH_ENDS, MONTHS)),
        (text("2020-03-05"), table(days("2020-03-06 18:00", 3, "D"), 100)),
    ],
)
def test_the_advised_row_of_na_does_too(source, data):
    (message,) = told(lambda: compartc.loads(source).pfilter(data, method="ode", threads=1))
    row = table([re.search(r"a row of NA at ([-\dT:]+)", message)[1]], NA)
    assert_exact(source, pd.concat([data, row]))


@pytest.fixture
def warnings_for(tmp_path):
    """The warnings for times and values, with no build."""

    def run(source, times, values, period=None):
        (tmp_path / "m.yaml").write_text(source)
        program = load_unbuilt(tmp_path / "m.yaml")._program
        times = np.array([program.model.time.clock.read(time) for time in times])
        values = np.array(values, float) if np.ndim(values) else np.full(len(times), float(values))
        return told(lambda: warn_of_data_periods(program, Data(times, values.reshape(len(times), -1), period)))

    return run


@pytest.mark.parametrize(
    ("source", "times", "values"),
    [
        (text("2019-12-31"), days("2020-01-01", 30, pd.offsets.MonthEnd()), 5),
        (text("2020-02-01", "week"), days("2020-03-01", 30, "MS"), 5),
        (text("2019-12-31"), days("2020-01-01", 9, pd.offsets.QuarterEnd()), 5),
        (text("2020-01-01", "week"), days("2020-01-01", 9, pd.offsets.YearEnd()), 5),
        (text(), np.cumsum([28, 31, 30, 31, 30, 31, 31]), 5),
        (text("1950", "year"), np.round(1950 + np.arange(1, 99) / 52, 3), 5),
        (text(), [0, 1, 2, 3], [0, 4, 5, 3]),
        (text(), [2, 7, 11, 14, 19], 5),
        (text(), range(1, 9), [NA, 3, 4, NA, NA, 2, NA, 1]),
        (text(), [*range(1, 15), 21, 28, 35], 5),
        (text(accumulator=every(1)), *WEEKLY_IN_DAILY_ROWS.to_numpy().T),
        (text(accumulator=every(7)), [70, 77, 91, 119], 5),
        (text(accumulator=every(7)), range(1, 22), np.tile(np.arange(1, 8), 3)),
        (text(), range(1, 13), 2 ** np.arange(12)),
    ],
)
def test_periods_that_match_are_not_warned_of(warnings_for, source, times, values):
    assert warnings_for(source, times, values) == []


@pytest.mark.parametrize(
    ("period", "end", "start"),
    [("week", "2020-03-07", "2020-02-29"), ("month", "2020-03-31", "2020-02-29"), ("year", "2020-12-31", "2019-12-31")],
)
def test_a_named_period_shows_even_in_one_row(warnings_for, period, end, start):
    (message,) = warnings_for(text("2020-03-04"), [end], 5, period)
    assert f"write start: {start}\n" in message
    assert warnings_for(text(start), [end], 5, period) == []


def test_named_months_with_gaps_are_not_taken_for_quarters(warnings_for):
    quarters = days("2020-01-01", 5, pd.offsets.QuarterEnd())
    assert "a row of NA at 2020-02-29" in warnings_for(text("2019-12-31"), quarters, 5, "month")[0]


def test_a_change_to_weekly_reports_among_daily_rows(warnings_for):
    (message,) = warnings_for(text(), range(1, 59), [5] * 30 + ([NA] * 6 + [35]) * 4)
    assert "at time 37" in message and "remove the rows with no value" in message


def test_monthly_totals_among_daily_rows(warnings_for):
    dates = days("2020-01-01", 121, "D")
    (message,) = warnings_for(text("2019-12-31"), dates, np.where(dates.str[:10].isin(MONTH_ENDS), 3000, NA))
    assert "keep rows only where a period begins or ends" in message


def test_a_report_on_the_start_with_no_regular_period(warnings_for):
    assert "move the start back" in warnings_for(text(), [0], 3)[0]
    assert "if it covers 2, write start: -2" in warnings_for(text(), [0, 3, 5, 12, 13], 3)[0]


def test_two_weekly_series_that_end_on_different_days(warnings_for):
    source, weekly = text(accumulator=every(7), more="  other: poisson(mean = H)"), WEEKLY_IN_DAILY_ROWS["cases"]
    assert "no one start suits both" in warnings_for(source, range(1, 29), np.c_[weekly, np.roll(weekly, 3)])[0]


def test_running_totals_against_an_accumulator_that_resets(warnings_for):
    counts = np.random.default_rng(1).poisson(60 * stats.norm.pdf(np.linspace(-3, 3, 40)))
    assert warnings_for(text(), range(1, 41), counts) == []
    for source in (text(), text(accumulator=every(1)), text(accumulator=every(7))):
        (message,) = warnings_for(source, range(1, 41), counts.cumsum())
        assert "running totals" in message
        assert warnings_for(follow(source, message), range(1, 41), counts.cumsum()) == []
    assert_exact(follow(source, message), table([1, 2, 3], [100, 200, 300]))
    assert "reset_every: 1}" in warnings_for(text(accumulator=every("1e9")), range(1, 41), counts)[0]


def test_a_weekly_series_beside_a_daily_one_needs_an_accumulator_of_its_own():
    source = text(more="  daily: poisson(mean = H)\n")
    data = WEEKLY_IN_DAILY_ROWS.assign(daily=100)
    (message,) = told(lambda: compartc.loads(source).pfilter(data, method="ode"))
    added = re.search(r"add (H_2: .*\}) and let 'cases' read that", message)[1]
    assert_exact(source.replace("observations:", f"  {added}\nobservations:").replace("seen: H", "seen: H_2"), data)


def test_each_stratum_has_its_own_reports(warnings_for):
    source = """
time: {dt: 1}
strata: {town: [a, b]}
compartments: {"X[town]": 0}
flows:
  arrive[p in town]: -> X[p] at total 100
accumulators:
  H[p in town]: arrive[p]
observations:
  cases[p in town]: poisson(mean = H[p])
"""
    weekly = WEEKLY_IN_DAILY_ROWS["cases"]
    assert "'cases[b]'" in warnings_for(source, range(1, 29), np.c_[np.full(28, 100), weekly])[0]
    (message,) = warnings_for(source, range(1, 29), np.c_[weekly, weekly])
    assert_exact(follow(source, message), pd.DataFrame({"time": range(1, 29), "cases[a]": weekly, "cases[b]": weekly}))


def test_chosen_times_and_forecasts():
    model = compartc.loads(text())
    assert "write start: -4" in told(lambda: model.simulate(times=[3, 10, 17]))[0]
    model.simulate(times=[3, 10, 17], record="X")
    model.simulate(times=[0, 7, 14])
    model.simulate(times=[1, 10, 100])
    filtered = model.pfilter(table([7, 14, 21], 700), method="ode")
    assert "begin at 28" in told(lambda: filtered.forecast([22, 29, 36], nsim=1))[0]
    assert "covers 1, where each report covered 7" in told(lambda: filtered.forecast([22, 23, 24], nsim=1))[0]
    np.testing.assert_allclose(filtered.forecast([28, 35, 42], nsim=1)["H"], 700)
