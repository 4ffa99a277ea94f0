"""Several measurements of one time, whose log densities add up."""

import numpy as np
import pytest
from reading_support import REGIONS, advised, data_of, saved
from scipy import stats
from support import METHODS, model

from compartc import CompartcWarning, DataError, table
from compartc.infer.likelihood.task import read_task
from compartc.run.arguments.options import Options

pytestmark = pytest.mark.usefixtures("folder")

LEVEL = """
    method: ode
    time: {dt: 1}
    parameters: {mu: {value: 3, range: [0, 10]}}
    compartments: {X: 1}
    observations: {y: "normal(mean = mu * X, sd = 1)"}
"""
THREE = {"time": [1, 1, 2], "y": [3, 3.2, 2.5]}
SURVEYS = """
    time: {dt: 1}
    strata: {town: [A, B]}
    parameters:
      p[town]: {value: [0.2, 0.4], range: [0, 1]}
    compartments:
      X[town]: 1
    definitions:
      size[k in town]: 2 * pairs[k]
    observations:
      positive[k in town]: binomial(size = size[k], prob = p[k] * X[k])
    data:
      inputs: pairs[town]
"""
ROWS = "time,town,pairs,positive\n2,A,5,3\n1,A,5,\n1,B,4,2\n1,A,10,<3\n2,B,3,1\n1,A,7,4\n2,B,9,8\n3,A,1,0\n3,B,1,1\n"
A, B = (lambda n: stats.binom(2 * n, 0.2)), (lambda n: stats.binom(2 * n, 0.4))
TERMS = [
    A(10).logcdf(2) + A(7).logpmf(4) + B(4).logpmf(2),
    A(5).logpmf(3) + B(3).logpmf(1) + B(9).logpmf(8),
    A(1).logpmf(0) + B(1).logpmf(1),
]


def test_the_advice_on_a_repeated_time_adds_the_log_densities():
    with pytest.raises(DataError, match="repeated time") as error:
        model(LEVEL).pfilter(THREE)
    data = table(THREE, **advised(error.value, "replicates"))
    assert model(LEVEL).pfilter(data).loglik == pytest.approx(stats.norm(3).logpdf(THREE["y"]).sum())
    assert model(LEVEL).fit(data, estimate="mu", seed=1).params["mu"] == pytest.approx(np.mean(THREE["y"]), abs=1e-3)


@pytest.mark.parametrize("by", [False, "town"])
@pytest.mark.parametrize("method", METHODS)
def test_each_replicate_has_its_own_inputs_and_censoring(method, by):
    result = model(SURVEYS).pfilter(table(saved(ROWS), replicates=True), method=method, by=by, particles=20, seed=1)
    assert result.loglik == pytest.approx(sum(TERMS))


def test_a_fit_by_unit_sees_the_replicates_of_each_label():
    rows = "time,town,pairs,positive\n1,A,5,1\n1,A,20,14\n1,B,5,1\n2,B,5,2\n2,B,40,47\n2,A,25,15\n"
    fit = model(SURVEYS).fit(table(saved(rows), replicates=True), estimate="p", method="ode", by="town", seed=1)
    assert fit.params["p"] == pytest.approx([0.3, 0.5], abs=1e-3)


def test_the_first_times_keep_their_replicates_and_only_those():
    data = data_of(ROWS, SURVEYS, replicates=True)
    assert data.values.shape == (3, 2)
    assert [data.first(n).measurements.times.tolist() for n in (1, 2)] == [[1, 1, 1], [1, 1, 1, 2, 2]]
    assert data.reading.replicates == 3


def test_replicates_change_the_identity_of_a_task_and_the_key_alone_does_not():
    def identity(data):
        return read_task(model(LEVEL)._program, data, Options(), "a test").identity()

    plain = {"time": [1, 2], "y": [3, 2.5]}
    others = [table(THREE | change, replicates=True) for change in ({}, {"y": [3, 3.3, 2.5]})]
    others.append(table({"time": [1, 2, 2], "y": [3, 2.5, 3.2]}, replicates=True))
    assert identity(plain) == identity(table(plain, replicates=True))
    assert len({identity(data)["data"] for data in (plain, *others)}) == 4


def test_rows_under_dates_and_rows_with_names_may_be_replicates():
    across = "region,2024-01-02,2024-01-03\nNorth,1,2\nSouth,3,4\nNorth,5,6\n"
    data = data_of(across, REGIONS, replicates=True).measurements
    np.testing.assert_array_equal(data.values, [[1, 3], [5, np.nan], [2, 4], [6, np.nan]])
    named = "time,id,value\n1,y,3\n1,z,0\n1,y,4\n"
    assert data_of(named, LEVEL, names="id", values="value", replicates=True).measurements.values.tolist() == [[3], [4]]


def test_a_replicate_that_lacks_its_input_is_told():
    with pytest.warns(CompartcWarning, match="1 replicates of 'positive' are not scored, first at 1"):
        data_of(ROWS.replace("1,A,7,4", "1,A,,4"), SURVEYS, replicates=True)


def test_a_run_says_which_inputs_it_takes():
    built = model(SURVEYS + f"      file: {saved(ROWS)}\n      replicates: true")
    with pytest.warns(CompartcWarning, match="differs among the replicates"):
        built.simulate(seed=1)


def test_plots_draw_every_replicate():
    saved("time,y\n1,3\n1,7\n2,5\n")
    built = model(LEVEL + "    data: {file: data.csv, replicates: true}")
    for figure in (built.pfilter().plot(), built.simulate(seed=1).plot("y")):
        assert [3, 7, 5] in [list(line.get_ydata()) for line in figure.axes[0].lines]


def test_what_takes_one_value_at_a_time_refuses_replicates():
    built, data = model(LEVEL), table(THREE, replicates=True)
    for call in (
        lambda: built.simulate(times=[1, 2], nsim=10, seed=1).score(data),
        lambda: built.backtest(data, origins=[1], ahead=[1], seed=1),
        lambda: built.export("pomp", data=data),
    ):
        with pytest.raises(DataError, match="these data have replicates"):
            call()


def test_an_observation_reads_the_same_replicate_of_another():
    built = model(LEVEL.replace('"}', '", z: "normal(mean = y, sd = 1)"}'))
    right = stats.norm(3).logpdf(THREE["y"]).sum() + stats.norm(THREE["y"]).logpdf([1, 2, 3]).sum()
    assert built.pfilter(table(THREE | {"z": [1, 2, 3]}, replicates=True)).loglik == pytest.approx(right)
