"""`between`, `recode`, `every`, `names` and `values`, in a model, from Python and on the command line."""

import datetime
import math

import numpy as np
import pandas as pd
import pytest
from reading_support import ONE, REGIONS, advised, data_of, read, saved
from scipy import stats
from support import command, model

from compartc import CompartcError, CompartcWarning, DataError, table
from compartc.run.arguments.data import default_data

pytestmark = pytest.mark.usefixtures("folder")

DAYS = "date,cases\n2023-12-30,x\n2024-01-02,1\n2024-01-03 18:00,2\n2024-02-01,3\n"
SEASONS = "week,cases\n202351,90\n202352,80\n202401,7\n202402,6\n202403,8\n202404,500\n"
WEEKS = {"week": "week", "calendar": "iso"}
COUNTED = """
method: ode
time: {unit: day, start: 2023-12-31, dt: 1%s}
parameters: {r: {value: 2, range: [0, inf]}}
compartments: {X: 0}
flows: {onset: -> X at total r}
accumulators: {H: %s}
observations: {cases: poisson(mean = H)}
"""


@pytest.mark.parametrize(
    ("between", "values"),
    [
        (["2024-01-02", "2024-01-03"], [1, 2]),
        (["2024-01-02", "2024-01-03 12:00"], [1]),
        ([datetime.date(2024, 1, 3), None], [2, 3]),
        ([np.datetime64("2024-01-03"), pd.Timestamp("2024-02-01")], [2, 3]),
        (["2024-01", "2024-01"], [1, 2]),
        (["2024-W01", "2024-W01"], [1, 2]),
        ([20240103, 20240301], [2, 3]),
        ([1, 2.75], [1, 2]),
    ],
)
def test_between_includes_its_ends_and_reads_no_value_outside(between, values):
    assert list(read(DAYS, between=between).values()) == values


@pytest.mark.parametrize(
    ("between", "message"),
    [
        (["2025-01-01", None], "no time within 'between'; its times go from -2"),
        (["2024-02-01", "2024-01-01"], "ends before it begins"),
        ([2024, 2024], "may be a part of the calendar"),
        (["01/02/2024", None], "ambiguous"),
        (["spring", None], "is no time"),
        ("2024-01-01", "takes the first time and the last"),
    ],
)
def test_an_unclear_range_is_refused(between, message):
    with pytest.raises(DataError, match=message):
        read(DAYS, between=between)


def test_the_advice_on_times_before_the_start_keeps_the_season_of_the_run():
    text = COUNTED % (", end: 2024-01-21", "onset")
    with pytest.raises(DataError, match="before the model's start") as error:
        read(SEASONS, text, time=WEEKS)
    season = {7: 7, 14: 6, 21: 8}
    assert read(SEASONS, text, time=WEEKS, **advised(error.value, "between")) == season
    assert read(SEASONS, text, time=WEEKS, between=[202401, 202403]) == season


def test_between_picks_columns_and_makes_nothing_absent():
    across = "region,2023-12-01,2024-01-02,2024-01-03\nNorth,x,1,2\nSouth,x,3,4\n"
    assert read(across, REGIONS, between=[0, None]) == {1: [1, 3], 2: [2, 4]}
    assert read("time,area,cases\n1,A,5\n2,B,1\n3,B,1\n", where={"area": "A"}, absent=0, between=[None, 2]) == {
        1: 5,
        2: 0,
    }


def test_a_sign_is_refused_until_recode_says_what_it_means():
    text = "time,cases\n1,6\n2,-\n3,–\n"
    with pytest.raises(DataError, match=r"row 3, .* '-' is not a number.*: missing") as error:
        read(text)
    assert read(text, **advised(error.value, "recode")) == {1: 6, 2: 0, 3: 0}
    assert read(text, recode={"-": "missing"}) == read(text, recode={"-": None}) == {1: 6, 2: None, 3: None}


def test_recode_touches_only_values():
    text = "time;region;cases\n0;North;0,0\n0;South;north\n9;North;\n9;South;-99\n"
    recode = {0: 4, "North": 1, "": 2, -99: "missing"}
    assert read(text, REGIONS, recode=recode) == {0: [4, 1], 9: [2, None]}
    assert data_of(text, REGIONS, recode=recode).reading.recoded == 4
    assert read(pd.DataFrame({"time": [1, 2], "cases": [-99, 2]}), recode=recode) == {1: None, 2: 2}
    with pytest.raises(DataError, match="recode cannot make 'none at all' of '-'"):
        table({"a": [1]}, recode={"-": "none at all"})


@pytest.mark.parametrize("cell", ["0", "<LOD"])
def test_the_advice_on_a_value_below_detection_gives_the_censored_likelihood(cell):
    text = """
        method: ode
        time: {dt: 1}
        variables: {V: {initial: 1000, derivative: -0.3 * V}}
        observations:
          conc: lognormal(meanlog = log(V), sdlog = 0.7)
        data: {file: data.csv%s}
    """
    saved(f"time,conc\n1,800\n5,200\n9,{cell}\n")
    if cell == "0":
        (message,) = model(text % "").check()
        with pytest.warns(CompartcWarning) as told:
            assert model(text % "").pfilter().loglik == -math.inf
        assert all("censored" in str(each.message) and "Try" not in str(each.message) for each in told)
    else:
        with pytest.raises(DataError) as error:
            model(text % "").pfilter()
        message = str(error.value)
    assert "NA" not in message and "missing" not in message
    laws = [stats.lognorm(0.7, scale=1000 * math.exp(-0.3 * t)) for t in (1, 5, 9)]
    mended = model(text % f", recode: {advised(message, 'recode')['recode']}")
    assert mended.pfilter().loglik == pytest.approx(laws[0].logpdf(800) + laws[1].logpdf(200) + laws[2].logcdf(50))


@pytest.mark.parametrize("accumulator", ["onset", "{count: onset, reset_every: 1}"])
def test_absent_0_tells_of_dates_without_a_row_and_every_fills_them(accumulator):
    counts = {1: 1, 2: 2, 3: 1, 6: 1, 7: 3, 8: 1, 12: 3}
    saved("date,cases\n" + "".join(f"2024-01-{day:02},{count}\n" for day, count in counts.items()))
    text = COUNTED % ("", accumulator) + "data: {file: data.csv, absent: 0%s}"
    (warning,) = model(text % "").check()
    assert "reset_every" not in warning and "NA" not in warning
    mended = model(text % f", every: {advised(warning, 'every')['every']}")
    assert mended.check() == []
    assert mended.fit(estimate="r", seed=1).params["r"] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("times", "filled"),
    [
        (["2024-W01", "2024-W03"], [13]),
        (["2024-01", "2024-02", "2024-04"], [90]),
        (["2024-01-15", "2024-02-15", "2024-04-15"], [74]),
        (["2024-01-02", "2024-01-30", "2024-03-26"], [57]),
        (["2024-01-03", "2024-01-05", "2024-01-08"], [3, 5, 6]),
        ([0.1, 0.2, 0.4], [0.3]),
    ],
)
def test_the_advised_spacing_fills_the_gaps_of_any_calendar(times, filled):
    text = "time,cases\n" + "".join(f"{time},1\n" for time in times)
    with pytest.warns(CompartcWarning, match="no row at all") as told:
        read(text, absent=0)
    found = read(text, absent=0, **advised(told[0].message, "every"))
    assert [time for time, value in found.items() if value == 0] == filled


def test_every_fills_only_what_the_other_keys_keep():
    text = "time,cases\n1,1\n4,1\n5,1\n8,1\n"
    assert read(text, every=1, absent=0, between=[3, 6]) == {3: 0, 4: 1, 5: 1, 6: 0}
    assert read(text, every=1, absent=0, where={"time": [1, 5, 8]}) == {1: 1, 5: 1, 6: 0, 7: 0, 8: 1}
    with pytest.warns(CompartcWarning, match="has no row for cases at time 2 "):
        assert read(text, every=1)[2] is None
    with pytest.warns(CompartcWarning, match="2 of its times, first 4 .* not a whole number of 'every: 7'"):
        read(text, every=7)
    with pytest.raises(DataError, match="more times than the limit"):
        read(text, every=1e-12)


MIXED = REGIONS + "  deaths: binomial(size = tested, prob = 0.5)\ndata: {inputs: [tested]}"
LONG = """time,region,what,value
1,North,cases,1
1,South,Cases,2
1,,deaths,3
1,all,tested,9
1,,remark,late
2,North,cases,<5
2,South,cases,6
"""


def test_a_column_may_name_the_observation():
    data = data_of(LONG, MIXED, names="what", values="value", absent="missing")
    np.testing.assert_array_equal(data.values, [[1, 2, 3], [np.nan, 6, np.nan]])
    np.testing.assert_array_equal(data.inputs, [[9], [np.nan]])
    assert data.censoring.text(1, 0) == "< 5"
    assert data.reading.skipped == {"with other names": 1}
    entries = "time,id,y\n1,cases[North],1\n1,cases_South,2\n"
    assert read(entries, REGIONS, names="id", values="y") == {1: [1, 2]}


def test_a_long_table_is_told_its_keys_and_its_faults_by_its_own_headings():
    text = "time,observableId,measurement\n1,cases,4\n1,other,5\n"
    with pytest.raises(DataError, match="names it") as error:
        read(text)
    keys = advised(error.value, "names") | advised(error.value, "values")
    assert read(text, **keys) == {1: 4}
    with pytest.raises(DataError, match=r"row 2, column 'measurement': '4\.5' is not a whole number"):
        read(text.replace("4", "4.5"), **keys)
    with pytest.raises(DataError, match="no row has that name in 'observableId'; did you mean 'casse'"):
        read(text.replace("cases", "casse"), **keys)
    with pytest.raises(DataError, match=r"row 4, .* repeated time: it is in row 2"):
        read(text + "1,CASES,4\n", **keys)
    for lone, message in (({"names": "observableId"}, "needs 'values'"), ({"values": "measurement"}, "needs 'names'")):
        with pytest.raises(DataError, match=message):
            read(text, **lone)


def test_the_keys_stand_beside_any_file_of_a_model():
    saved("time,what,value\n0,rain,-\n2,rain,4\n3,rain,bad\n1,cases,X\n2,cases,5\n")
    saved("region,what,value\nNorth,N,1\nSouth,N,-\nNorth,M,7\nSouth,M,8\n", "sizes.csv")
    keys = 'names: what, values: value, recode: {"-": 0, X: missing}'
    built = model(
        ONE
        + f"""strata: {{region: [North, South]}}
parameters:
  N[region]: {{file: sizes.csv, {keys}}}
covariates:
  rain: {{file: data.csv, {keys}, between: [null, 2], every: 1, absent: 0}}
data: {{file: data.csv, {keys}, between: [2024-01-02, 2024-01-03]}}
scenarios:
  more:
    set:
      N: {{file: sizes.csv, {keys}, column: M}}
      rain: {{file: data.csv, {keys}, between: [0, 2], absent: missing}}
"""
    )
    checked = built._program.model
    assert built.params["N"].tolist() == [1, 0]
    assert checked.scenarios[0].parameters["N"].tolist() == [7, 8]
    assert checked.covariates[0].values.ravel().tolist() == [0, 0, 4]
    np.testing.assert_array_equal(default_data(built._program).values.ravel(), [np.nan, 5])


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("data: {between: [1, 2]}", "applies to a file"),
        ("data: {values: y}", "a column of a file"),
        ("data: {file: data.csv, values: y}", "needs 'names'"),
        ("data: {file: data.csv, every: week}", "every cannot be 'week'"),
        ("data: {file: data.csv, replicates: 3}", "true or false"),
        ("covariates: {c: {file: data.csv, values: {0: 1}}}", "both values and a file"),
        ("covariates: {c: {file: data.csv, replicates: true}}", "replicates"),
    ],
)
def test_a_key_out_of_place_is_refused(entry, message):
    saved("time,cases\n1,1\n")
    with pytest.raises(CompartcError, match=message):
        model(ONE + entry)


def test_data_on_the_command_line_may_be_a_mapping():
    saved(ONE, "model.yaml")
    saved("time,area,cases\n1,NO,2\n1,NO,-\n1,06,9\n2,NO,9\n")
    keys = '{file: data.csv, where: {area: NO}, recode: {"-": 0}, between: [null, 1], replicates: true}'
    assert f"{stats.poisson(3).logpmf([2, 0]).sum():.3f}" in command("filter", "model.yaml", "--data", keys).stdout
    assert "would be lost" in command("filter", "model.yaml", "--data", keys, "-o", "data.csv").stderr
    assert "did you mean 'sheet'" in command("filter", "model.yaml", "--data", "{file: data.csv, shet: A}").stderr


@pytest.mark.parametrize("cell", ["12*", "about 12", "#DIV/0!"])
def test_nobody_is_advised_to_make_0_of_a_number_with_a_mark_or_of_a_broken_formula(cell):
    with pytest.raises(DataError, match="is not a number") as error:
        read(f"time,cases\n1,{cell}\n")
    assert ": 0}" not in str(error.value)


def test_a_count_above_its_size_is_blamed_on_the_data():
    with pytest.warns(CompartcWarning, match="deaths is 10 at time 1 .* more than its size 'tested', 9"):
        data_of(LONG.replace("deaths,3", "deaths,10"), MIXED, names="what", values="value", absent="missing")
