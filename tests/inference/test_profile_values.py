"""A profile that is given no values finds them from the likelihood."""

import numpy as np
import pytest
from support import model

import compartc

TIMES, NOISE = np.arange(1, 31), np.random.default_rng(0).normal(size=30)
QUICK = {"particles": 50, "replicates": 2, "seed": 1, "threads": 1}
LINE = """
    time: {dt: 1}
    parameters:
      free: {value: 0, range: [-inf, inf]}
      above: {value: 0, range: [0, inf]}
      below: {value: 0, range: [-inf, 0]}
      slope: {value: 0, range: [-inf, inf]}
      sd: 1
    compartments: {X: 0}
    observations:
      y: normal(mean = free + above + below + slope * (t + 100), sd = sd)
"""


@pytest.mark.parametrize("method", ["euler_multinomial", "ode"])
@pytest.mark.parametrize(
    ("name", "start", "truth", "sd"),
    [
        ("free", 2023, 2023, 0.5),
        ("free", 0.001, 0.5, 0.3),
        ("free", 0, 1e9, 1e8),
        ("free", 0, 3e-12, 1e-12),
        ("above", 2020, 2023, 0.5),
        ("above", 1e-6, 10, 3),
        ("below", -1, -2023, 0.5),
    ],
)
def test_the_interval_of_a_normal_mean_is_found_whatever_its_size_and_its_start(name, start, truth, sd, method):
    y, error = truth + sd * NOISE, sd / np.sqrt(30)
    found = model(LINE).profile(name, {"time": TIMES, "y": y}, params={name: start, "sd": sd}, method=method, **QUICK)
    assert (np.array(found.interval) - y.mean()) / error == pytest.approx([-1.96, 1.96], abs=0.02)
    assert ((found.values > found.interval[0]) & (found.values < found.interval[1])).sum() >= 3


def test_the_values_widen_where_another_parameter_makes_up_for_a_change(folder):
    design = np.column_stack([np.ones(30), TIMES + 100])
    best, error = np.linalg.lstsq(design, NOISE, rcond=None)[0], np.linalg.inv(design.T @ design)[0, 0] ** 0.5
    options = {"estimate": "slope", "method": "ode", "starts": 1, "checkpoint": "progress", **QUICK}
    found, again = (model(LINE).profile("free", {"time": TIMES, "y": NOISE}, **options) for _ in range(2))
    assert (np.array(found.interval) - best[0]) / error == pytest.approx([-1.96, 1.96], abs=0.02)
    assert again.interval == found.interval


def test_a_flat_likelihood_is_still_told():
    with pytest.warns(compartc.CompartcWarning, match="flat in free"):
        model(LINE.replace("free +", "0 * free +")).profile("free", {"time": TIMES, "y": NOISE}, method="ode")


def test_a_checkpoint_with_given_values_is_not_one_that_chose_them(folder):
    line, data = model(LINE), {"time": TIMES, "y": NOISE}
    line.profile("free", data, values=np.linspace(-1, 1, 11), method="ode", checkpoint="progress")
    with pytest.raises(compartc.DataError, match="differs in its values"):
        line.profile("free", data, method="ode", checkpoint="progress")


def test_a_start_at_the_end_of_its_range_is_refused_for_that_reason():
    with pytest.raises(compartc.DataError, match="above is 0, the end of its range"):
        model(LINE).profile("above", {"time": TIMES, "y": NOISE}, method="ode")


def test_a_narrow_interval_is_printed_with_the_digits_that_part_its_ends():
    y = 2023 + 0.01 * NOISE
    found = model(LINE).profile("free", {"time": TIMES, "y": y}, params={"free": 2023, "sd": 0.01}, method="ode")
    low, high = map(float, repr(found).partition("from ")[2].split(" to "))
    assert high - low == pytest.approx(2 * 1.96 * 0.01 / np.sqrt(30), rel=0.01)
