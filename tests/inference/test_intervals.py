"""A profile's estimate and interval follow from its points, and it tells what went wrong at them."""

import numpy as np
import pytest
from scipy import stats
from support import allowing, model

import compartc
from compartc.infer.profile.intervals import find_interval

COUNTS = np.random.default_rng(3).negative_binomial(8, 8 / 18, 25)
DATA = {"time": range(1, 26), "y": COUNTS}


def static(observation):
    return model(f"time: {{dt: 1}}\nparameters: {{k: 10}}\ncompartments: {{X: 10}}\nobservations:\n  y: {observation}")


def ends(found):
    return found.grid[found.inside][[0, -1]]


@pytest.mark.parametrize("method", ["ode", "euler_multinomial"])
@pytest.mark.parametrize(
    ("inverse", "values"),
    [
        (False, [1, 2, 5, 10, 20, 50, 100, 1000]),
        (True, [0, 0.001, 0.01, 0.1, 1, 10]),
        (True, [0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3]),
        (True, [0, 0.01, 0.02, 0.05, 0.1, 0.8]),
    ],
)
def test_an_uneven_grid_gives_the_exact_interval(inverse, values, method):
    sizes = np.geomspace(1, 1000, 2000)
    exact = stats.nbinom.logpmf(COUNTS[:, None], sizes, sizes / (sizes + 10)).sum(axis=0)
    grid = 1 / sizes if inverse else sizes
    inside = grid[exact >= exact.max() - stats.chi2.ppf(0.95, 1) / 2]
    dispersed = static(f"negative_binomial(mean = X, size = {'1 / (k + 1e-12)' if inverse else 'k'})")
    with allowing("too far apart"):
        profile = dispersed.profile("k", DATA, values=values, method=method, particles=2, replicates=2, threads=1)
    slack = 0.2 if inverse else 0.03
    assert [profile.estimate, *profile.interval] == pytest.approx(
        [grid[exact.argmax()], inside.min(), inside.max()], rel=slack
    )


def test_exact_points_are_never_overshot():
    random, enclosed = np.random.default_rng(1), 0
    for _ in range(200):
        x = np.sort(random.uniform(-1, 1, 8) ** 3) * 20
        y = np.where(x < 0, -np.exp(-x) - x, -np.log1p(x**2) - 1)  # a cliff on one side, and a long tail on the other
        found, best = find_interval(x, y, 0.95, noisy=False), y.argmax()
        assert x[max(best - 1, 0)] <= found.best <= x[min(best + 1, 7)]
        above = np.flatnonzero(y >= found.curve.max() - found.cutoff)
        assert x[max(above[0] - 1, 0)] <= ends(found)[0] <= x[above[0]]
        assert x[above[-1]] <= ends(found)[1] <= x[min(above[-1] + 1, 7)]
        enclosed += above[0] > 0 and above[-1] < 7
    assert enclosed > 150  # an end at the last point is not interpolated, and so shows nothing


def test_the_interval_keeps_its_coverage_under_noise():
    x, random = np.linspace(-6, 6, 40), np.random.default_rng(2)
    found = np.array(
        [ends(find_interval(x, -(x**2) / 2 + random.normal(0, 5, 40), 0.95, noisy=True)) for _ in range(200)]
    )
    assert np.mean((found[:, 0] < 0) & (found[:, 1] > 0)) >= 0.9 and np.median(np.diff(found)) < 5


def test_a_failed_search_at_one_point_leaves_the_interval_alone():
    x = np.linspace(-4, 4, 17)
    y = -(x**2) / 2 + np.random.default_rng(3).normal(0, 0.05, 17)
    y[6] = -60
    assert ends(find_interval(x, y, 0.95, noisy=True)) == pytest.approx([-1.96, 1.96], abs=0.1)


@pytest.mark.parametrize("method", ["ode", "euler_multinomial"])
def test_two_peaks_are_told(method):
    data, options = {"time": [1], "y": [4]}, {"method": method, "particles": 2, "replicates": 2, "threads": 1}
    with pytest.warns(compartc.CompartcWarning, match="several peaks"):
        profile = static("normal(mean = k^2, sd = 1)").profile("k", data, values=np.linspace(-3, 3, 31), **options)
    assert profile.interval == pytest.approx([-np.sqrt(5.96), np.sqrt(5.96)], abs=0.03)
    assert abs(profile.estimate) == pytest.approx(2, abs=0.03)


def test_noisy_points_on_two_peaks_are_not_smoothed_into_one():
    x = np.linspace(-3, 3, 31)
    y = -((x**2 - 4) ** 2) / 2 + np.random.default_rng(4).normal(0, 0.05, 31)
    found = find_interval(x, y, 0.95, noisy=True)
    assert len(found.gaps) == 1 and ends(found) == pytest.approx([-np.sqrt(5.96), np.sqrt(5.96)], abs=0.05)


def test_a_flat_profile_is_told():
    with pytest.warns(compartc.CompartcWarning, match="flat in k"):
        profile = static("poisson(mean = 10 if t < k else 1)").profile("k", DATA, values=range(30, 40), method="ode")
    assert profile.interval == (30, 39) and profile.off_grid == (True, True)


def test_a_fault_of_the_method_is_told_and_does_not_close_the_interval():
    exchange = model("""
        time: {dt: 1}
        parameters: {r: {value: 0.5, range: [0, inf]}}
        compartments: {X: 1000, Y: 0}
        flows: {out: X -> Y at rate r, back: Y -> X at rate 0.1}
        observations: {y: "normal(mean = X, sd = 30)"}
    """)
    data, options = {"time": [5, 10, 15], "y": [95, 100, 90]}, {"particles": 200, "replicates": 2, "seed": 1}
    with pytest.warns(compartc.CompartcWarning) as told:
        profile = exchange.profile("r", data, values=np.arange(5, 13) / 10, method="euler_binomial", **options)
    said = " ".join(str(warning.message) for warning in told)
    assert "r = 1.1, 1.2" in said and "a dt of at most" in said and "meets a fault at its upper end" in said
    assert profile.off_grid == (False, True) and profile.interval[1] == 1


def test_searches_that_stop_short_are_told():
    line = model(
        "time: {dt: 1}\nparameters: {k: 1, m: 3, b: 5}\ncompartments: {X: 0}\n"
        "observations: {y: 'normal(mean = m + b * t, sd = k / 1000)'}"
    )
    options = {"particles": 10, "iterations": 1, "starts": 1, "replicates": 2, "step_size": 1e-6, "seed": 1}
    with (
        pytest.warns(compartc.CompartcWarning, match="still rises with a change in [mb]"),
        allowing("(off the grid|far apart)"),
    ):
        line.profile("k", {"time": range(1, 31), "y": range(101, 131)}, values=[1, 2], estimate=["m", "b"], **options)
