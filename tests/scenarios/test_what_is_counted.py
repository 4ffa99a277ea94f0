"""Totals, peaks, scores and hub files know whether a number is a level, a count for a period or a running total."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from support import model

import compartc
from compartc.ir.counting import Covers, counting_of

SIR = """
    method: ode
    time: {unit: day, start: 2024-01-06, end: 60, dt: 0.25}
    parameters: {b: 0.5, rho: 0.5}
    compartments: {S: 990, I: 10}
    flows: {inf: S -> I at rate b * I / 1000, rec: I -> at rate 0.2}
    accumulators:
      C: {count: inf, reset_every: 1e9}
      D: {count: rec, reset_every: 1e9}
      W: {count: inf, reset_every: 10}
      V: {count: rec, reset_every: 10}
      H: inf
    definitions: {x: "%s"}
"""


def exact(b):
    def slopes(t, x):
        return [-b * x[0] * x[1] / 1000, b * x[0] * x[1] / 1000 - 0.2 * x[1]]

    susceptible, infected = solve_ivp(slopes, (0, 60), [990, 10], t_eval=np.arange(61), rtol=1e-10, atol=1e-10).y
    return 990 - susceptible, infected


def compared(formula, **more):
    return model(SIR % formula).compare({"less": {"b": 0.35}}, record=["x"], **more)


@pytest.mark.parametrize(
    ("formula", "covers", "of", "right"),
    [
        ("10 + C - D", Covers.BALANCE, "peak", lambda cases, ill: ill.max()),
        ("10 + C - D", Covers.BALANCE, "peak_time", lambda cases, ill: ill.argmax()),
        ("10 + C + -1 * D", Covers.BALANCE, "total", lambda cases, ill: ill.sum()),
        ("S + C", Covers.BALANCE, "total", lambda cases, ill: 0),
        ("W - V", Covers.BALANCE, "total", lambda cases, ill: ill[60]),
        ("C - lag(C, 1)", Covers.WINDOW, "total", lambda cases, ill: cases[60]),
        ("max(rho * (C - lag(C, 6)), 0)", Covers.WINDOW, "total", lambda cases, ill: cases[60] / 2),
        ("lag(C, 2) - lag(C, 5)", Covers.WINDOW, "total", lambda cases, ill: cases[58]),
        ("C - lag(C, 7)", Covers.WINDOW, "peak", lambda cases, ill: (cases[7:] - cases[:-7]).max()),
        ("lag(C, 5)", Covers.RUNNING, "total", lambda cases, ill: cases[55]),
        ("exp(log(C + 1) + 0)", Covers.RUNNING, "total", lambda cases, ill: cases[60]),
        ("rho * W + 1", Covers.RUNNING, "total", lambda cases, ill: cases[60] / 2),
        ("D / (C + 10)", Covers.FUNCTION, "peak", lambda cases, ill: 1 - ill[60] / (cases[60] + 10)),
        ("H / rho", Covers.COUNT, "total", lambda cases, ill: 2 * cases[60]),
        ("I / 1000", Covers.LEVEL, "peak", lambda cases, ill: ill.max() / 1000),
    ],
)
def test_an_outcome_follows_from_what_its_quantity_covers(formula, covers, of, right):
    assert counting_of(model(SIR % formula)._program.model, "x").covers is covers
    found = compared(formula).difference("x", of=of)["mean"]["less"]
    assert found == pytest.approx(right(*exact(0.35)) - right(*exact(0.5)), rel=1e-5, abs=1e-4)


@pytest.mark.parametrize(
    ("formula", "times", "reason"),
    [
        ("D / (C + 10)", None, "no sum of running totals"),
        ("C - lag(C, 1)", range(2, 61, 2), "do not cover the run end to end"),
        ("lag(W, 0.5)", None, "through a lag"),
    ],
)
def test_a_total_that_is_undefined_is_refused_and_leaves_the_peak(formula, times, reason):
    with pytest.warns(compartc.CompartcWarning, match=reason):
        summary = (result := compared(formula, times=times)).summary("x")
    assert summary["total"].isna().all() and summary["peak"].notna().all()
    with pytest.raises(compartc.DataError, match=reason):
        result.difference("x")


def test_the_advice_for_a_window_gives_its_total():
    found = compared("C - lag(C, 1)", times=range(1, 61)).summary("x")["total"]["baseline"]
    assert found == pytest.approx(exact(0.5)[0][60])


@pytest.mark.parametrize("times", [[7, 14], [0, 7, 14]])
@pytest.mark.parametrize("method", ["ode", "euler_multinomial", "gillespie"])
def test_what_an_event_moves_at_the_start_is_in_the_first_period(method, times):
    runs = model("""
        time: {dt: 0.25}
        compartments: {I: 0}
        events: {seed: {at: 0, move: -> I, count: 10}}
        accumulators:
          weekly: {count: seed, reset_every: 7}
          running: {count: seed, reset_every: 1e9}
          delayed: {count: seed, reset_every: 1e9, delay: [0.5, 0.5]}
    """).simulate(times=times, method=method, seed=1)
    found = [runs[name][0, -2:] for name in ("weekly", "running", "delayed")]
    np.testing.assert_allclose(found, [[10, 0], [10, 10], [10, 10]])


AGES = """
    method: ode
    time: {unit: day, start: 2024-01-06, dt: 1}
    strata: {age: [young, old]}
    parameters: {k: 1}
    compartments: {"X[age]": 0}
    flows: {"arrive[a in age]": "-> X[a] at total 100 * k * (1 + a)"}
    accumulators:
      H[a in age]: arrive[a]
      F[a in age]: {count: "arrive[a]", reset_every: 14}
    observations: {"y[a in age]": "poisson(mean = share * H[a])"}
    data: {inputs: [share]}
"""
REPORTS = pd.DataFrame(
    {"time": [7, 14, 21], "share": [1, 0.5, 0.5], "y[young]": [700, 350, 350], "y[old]": [1400, 700, 700]}
)


def test_a_difference_may_be_of_one_entry():
    result = model(AGES).compare({"twice": {"k": 2}}, times=[7, 14], record="H")
    assert [result.difference(key)["mean"]["twice"] for key in ("H[old]", "H[ young ]")] == pytest.approx([2800, 1400])
    with pytest.raises(compartc.DataError, match=r"no entry of 'H'; did you mean 'H\[old\]'"):
        result.difference("H[oldd]")


def test_a_hub_gets_the_last_week_of_the_data_and_whole_numbers():
    ahead = model(AGES).pfilter(REPORTS[:2]).forecast([14, 21], inputs={"share": 1}, nsim=200, seed=1)
    for reference in (None, "2024-01-20"):
        rows = ahead.to_hubverse("y", reference_date=reference, whole=True).query("location == 'young'")
        medians = rows.query("output_type_id == 0.5")
        assert medians["horizon"].tolist() == [0, 1] and medians["value"].tolist() == pytest.approx([700] * 2, abs=10)
        assert rows["value"].dtype == np.int64


@pytest.mark.parametrize(
    ("name", "times", "told"),
    [
        ("arrive", [7, 14], "recorded as a running total"),
        ("F", [7, 14, 21], "a period of 14 at 14 .* and of 7 at others"),
        ("H", [14, 28], "covers a period of 14, and a horizon is 7"),
    ],
)
def test_a_hub_is_told_of_counts_that_do_not_cover_one_horizon(name, times, told):
    with pytest.warns(compartc.CompartcWarning, match=told):
        model(AGES).simulate(times=times, record=name).to_hubverse(name)


def test_a_forecast_is_scored_only_against_data_with_its_own_inputs():
    filtered = model(AGES).pfilter(REPORTS[:2])
    with pytest.raises(compartc.DataError, match=r"simulated with share = 1, and the data have 0\.5; pass the data as"):
        filtered.forecast([21], inputs={"share": 1}, seed=1).score(REPORTS)
    assert filtered.forecast([21], inputs=REPORTS, seed=1).score(REPORTS)["in_50"].all()
