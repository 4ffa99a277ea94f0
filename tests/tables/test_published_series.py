"""Data and covariates in the layouts that agencies publish."""

import bz2
import datetime
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import command, model

import compartc
from compartc import CompartcWarning, DataError, table
from compartc.run.arguments.data import read_data

NA = np.nan


def counts(start="2020-03-08", unit="day", labels=None, more=""):
    strata = f"strata: {{place: {labels}}}\n" if labels else ""
    name = "cases[place]" if labels else "cases"
    clock = f"time: {{unit: {unit}, start: {start}, dt: 1}}\n"
    return model(f"{clock}{strata}compartments: {{X: 3}}\nobservations:\n  {name}: poisson(mean = X)\n{more}")


def read(loaded, text=None, **keys):
    """The dates or times, and the values."""
    if isinstance(text, str):
        with open("data.csv", "w") as file:  # noqa: PTH123
            file.write(text)
    data = read_data(
        loaded._program, None if text is None else table("data.csv" if isinstance(text, str) else text, **keys)
    )
    dates = loaded._program.model.time.clock.dates(data.times)
    return (data.times if dates is None else dates.astype(str)).tolist(), data.values


@pytest.fixture(autouse=True)
def _in_a_folder(folder):
    pass


@pytest.mark.parametrize(
    ("text", "time", "dates"),
    [
        ("week,cases\n2020-W11,1\n2020W53,2", None, ["2020-03-15", "2021-01-03"]),
        ("date,cases\n2020-W11-3,1\n2020-W12-1,2", None, ["2020-03-11", "2020-03-16"]),
        ("date,cases\n2020-04,1\n2024-02,2", None, ["2020-04-30", "2024-02-29"]),
        ("month,cases\nApr 2020,1\nSeptember 2020,2", None, ["2020-04-30", "2020-09-30"]),
        ("time,cases\n2020M04,1\n05/2020,2", None, ["2020-04-30", "2020-05-31"]),
        ("year,cases\n2020,1\n2021,2", None, ["2020-12-31", "2021-12-31"]),
        (
            "Y,W,cases\n2020,53,1\n2021,1,2",
            {"year": "Y", "week": "W", "calendar": "mmwr"},
            ["2021-01-02", "2021-01-09"],
        ),
        (
            "Y,W,cases\n2025,53,1\n2026,W1,2",
            {"year": "Y", "week": "W", "calendar": "MMWR"},
            ["2026-01-03", "2026-01-10"],
        ),
        ("Y,W,cases\n2025,52,1\n2026,1,2", {"year": "Y", "week": "W", "calendar": "iso"}, ["2025-12-28", "2026-01-04"]),
        ("Y,M,cases\n2020,Dec,1\n2021,2,2", {"year": "Y", "month": "M"}, ["2020-12-31", "2021-02-28"]),
        ("Y,M,D,cases\n2020,3,9,1\n2021,1,2,2", {"year": "Y", "month": "M", "day": "D"}, ["2020-03-09", "2021-01-02"]),
        ("epiweek,cases\n202011,1\n202012,2", {"week": "epiweek", "calendar": "mmwr"}, ["2020-03-14", "2020-03-21"]),
        (
            "year_week,cases\n2020-11,1\n2020-12,2",
            {"week": "year_week", "calendar": "iso"},
            ["2020-03-15", "2020-03-22"],
        ),
        ("date,cases\n2020/03/15 00:00:00+00,1\n2020/03/22 00:00:00+00,2", None, ["2020-03-15", "2020-03-22"]),
        ("date,cases\n3/12/20,1\n3/13/20,2", None, ["2020-03-12", "2020-03-13"]),
        ("date,cases\n9 Mar 2020 6:00 PM,1\n2020-03-10T06:30,2", None, ["2020-03-09T18:00:00", "2020-03-10T06:30:00"]),
        ("date,cases\n2020-03-09,1\n2020-03-10,2\n\nSource: the ministry", None, ["2020-03-09", "2020-03-10"]),
    ],
)
def test_a_period_stands_for_its_last_day(text, time, dates):
    found, values = read(counts(), text, time=time)
    assert (found, values.tolist()) == (dates, [[1], [2]])


@pytest.mark.parametrize("frequency", ["W", "M", "Y"])
def test_pandas_periods_stand_for_their_last_day_too(frequency):
    periods = pd.period_range("2020-04-01", periods=3, freq=frequency)
    found = read(
        counts(),
        pd.DataFrame({"cases": [1, 2, 3]}, index=periods),
        time={"year": "index"} if frequency == "Y" else None,
    )
    assert found[0] == list(periods.end_time.strftime("%Y-%m-%d"))


@pytest.mark.parametrize(
    ("text", "time", "complaint"),
    [
        ("YEAR,WEEK,cases\n2020,52,1\n2021,1,2", None, "starts again.*time: {year: YEAR, week: WEEK, calendar: mmwr}"),
        ("YEAR,WEEK,cases\n2020,52,1\n2021,1,2", "WEEK", "starts again"),
        ("MMWR year,MMWR week,cases\n2020,52,1", None, "time: {year: MMWR year, week: MMWR week, calendar: mmwr}"),
        ("year,month,day,cases\n2020,3,31,1\n2020,4,1,2", "day", "starts again.*month: month, day: day"),
        ("Y,W,cases\n2020,5,1", {"year": "Y", "week": "W"}, "weeks need their calendar"),
        ("Y,W,cases\n2021,53,1", {"year": "Y", "week": "W", "calendar": "iso"}, "row 2.*'53' is not a week of 2021"),
        ("Y,M,cases\n21,5,1", {"year": "Y", "month": "M"}, "not a year with its century"),
        ("week,cases\n202011,1\n202012,2", None, "label of a week; write time: {week: week, calendar: mmwr}"),
        ("week,cases\n2020-11,1\n2020-12,2", None, "label of a week"),
        ("date,cases\n202011,1\n202012,2", None, "label of a week or a month"),
        ("date,cases\n2020-04,1\n2020-05-15,2", None, "row 3.*is not a month"),
        ("date,cases\n20/03/23,1\n20/03/24,2", None, "could stand first or last"),
        ("year,cases\n2020.5,1", None, "a year with decimals"),
        ("week_ending,cases\n2020-03-14,1", None, "name it, as in 'time: week_ending'"),
        ("date,region,cases\n2020-03-09,n,1\n2020-03-09,s,2", None, "differ in 'region'.*where: {region: n}"),
        ("id,date,sex\n1,2020-03-09,f\n2,2020-03-09,m", None, "line list.*count its rows by date"),
        ("Country,3/9/20,3/10/20\nAland,2,10", None, "dates across its columns, and the heading '3/9/20' is ambiguous"),
        ("Country,3/12/20,3/13/20\nAland,2,10\nBland,5,7", None, "rows 2 and 3 .*where: {Country: Aland}"),
        ('date,cases,note\n2020-03-09,1,"5 feet\n2020-03-10,2,\n2020-03-11,3,', None, "row 2: a quote opens a cell"),
        ('date,cases,note\n2020-03-09,1,"5 feet\n2020-03-10,2,6"\n2020-03-11,3,', None, "row 2: a quote opens a cell"),
    ],
)
def test_times_that_cannot_be_read_are_refused_for_their_real_reason(text, time, complaint):
    with pytest.raises(DataError, match=complaint):
        read(counts(unit="week"), text, time=time)


@pytest.mark.parametrize(
    ("start", "text", "doubt"),
    [
        ("0", "week,cases\n51,1\n52,2\n1,3", "goes from 52 back to 1"),
        ("2019-09-28", "year,week,cases\n2019,40,1\n2019,41,2", "is read as weeks since the model's start"),
        ("2019-09-28", "time,cases\n2020,1\n2021,2", "look like years"),
        ("0", "week,cases\n201952,1\n202001,2", "look like dates or weeks"),
        ("0", "T,cases\n1,1\n2,2", "'T' is taken for the time"),
    ],
)
def test_times_that_may_be_right_are_kept_with_a_warning(start, text, doubt):
    with pytest.warns(CompartcWarning, match=doubt):
        assert len(read(counts(start, "week"), text)[0]) == text.count("\n")


def test_weeks_that_count_on_through_the_years_need_no_warning():
    assert read(counts("0", "week"), "year,week,cases\n1948,52,1\n1949,53,2")[0] == [52, 53]


def test_a_season_of_mmwr_weeks_has_the_likelihood_of_its_counts_in_order(folder):
    weeks = [(2018, week) for week in range(40, 53)] + [(2019, week) for week in range(1, 40)]
    means = 2000 * np.diff(np.exp(0.05 * np.arange(53)))
    frame = pd.DataFrame(weeks, columns=["YEAR", "WEEK"]).assign(cases=means.round())
    frame.to_csv("ili.csv", index=False)
    growth = model("""
        time: {unit: week, start: 2018-09-29, dt: 0.25}
        compartments: {I: 2000}
        flows: {grow: I -> 2 I at rate 0.05}
        accumulators: {H: grow}
        observations: {cases: poisson(mean = H)}
        data: {file: ili.csv, time: {year: YEAR, week: WEEK, calendar: mmwr}}
    """)
    assert growth.pfilter(method="ode").loglik == pytest.approx(stats.poisson.logpmf(means.round(), means).sum())


def test_a_temperature_is_not_the_time_but_a_small_t_still_is():
    assert read(counts("0"), "day,cases,T\n1,90,21.5\n2,82,18")[0] == [1, 2]
    assert read(counts("0"), "day,cases,t\n1,90,5\n2,82,6")[0] == [5, 6]


@pytest.mark.parametrize(
    ("start", "text", "times", "doubt"),
    [
        ("0", "T,cases,index\n7,1,0\n14,2,1", [7, 14], "'T' is taken"),
        ("0", "T,cases,date\n7,1,2020-01-08\n14,2,2020-01-15", [7, 14], "'T' is taken"),
        ("2020-01-01", "T,cases,year\n7,1,2020\n14,2,2020", ["2020-01-08", "2020-01-15"], "'T' is taken"),
        ("0", "T,cases,index\n7,1,0", [7], "'T' is taken"),
        ("0", "T,cases,day\n7,1,1\n14,2,2", [1, 2], "'day' is taken for the time, and not 'T'"),
        ("0", "index,week,cases\n0,7,1\n1,8,2", [0, 1], "'index' is taken for the time, and not 'week'"),
    ],
)
def test_a_choice_between_two_columns_of_times_is_told(start, text, times, doubt):
    with pytest.warns(CompartcWarning, match=doubt):
        assert read(counts(start), text)[0] == times


@pytest.mark.parametrize(
    ("text", "keys", "right", "doubt"),
    [
        ("k,2020-04-01,2020-04-08*,2020-04-15\na,1,2,3", {}, [1, 3], r"'2020-04-08\*' are no dates"),
        ("k,2020-04-01,2020-04-08\ndeaths,1,2", {"column": "ill"}, [1, 2], "no row that says 'ill'"),
        (
            "date,season,cases\n2020-04-01,a,1\n2021-04-01,b,2",
            {"where": {"season": "a"}, "absent": 0},
            [1, 0],
            "also gives 0 at 1 times",
        ),
    ],
    ids=range(3),
)
def test_what_is_skipped_or_filled_in_unasked_is_told(text, keys, right, doubt):
    with pytest.warns(CompartcWarning, match=doubt):
        assert read(counts(), text, **keys)[1].ravel().tolist() == right


def test_seasons_are_not_months():
    with pytest.raises(DataError, match="a season of two years"):
        read(counts("2010-01-01"), "date,cases\n2010-11,1\n2011-12,2")


def test_another_file_is_told_that_it_lacks_the_keys_of_the_models_own(folder):
    (folder / "own.csv").write_text("time,kind,cases\n1,a,1")
    loaded = counts(more="data: {file: own.csv, where: {kind: a}}")
    with pytest.raises(DataError, match=r"(?s)repeated time.*own file \(where\) do not apply"):
        read(loaded, "time,kind,cases\n1,a,1\n1,b,2")


def test_a_slip_in_the_columns_of_a_covariate_is_refused():
    given = table({"time": [0, 9], "rain": [1, 1], "wet": [2, 2]}, columns={"rian": "wet"})
    with pytest.raises(DataError, match="'rian', which is no covariate; did you mean 'rain'"):
        counts(more="covariates: {rain: {}}").simulate(times=[1], covariates=given)


def test_a_week_outside_a_table_is_told_to_be_its_monday():
    with pytest.warns(CompartcWarning, match="its Monday"):
        assert counts("2020-03-08").simulate(times=["2020-W11"]).times.tolist() == [1]


def test_what_the_model_names_in_its_own_file_is_not_replaced_in_silence(folder):
    (folder / "data.csv").write_text("date,onset_dat,cases,confirmd\n2020-03-09,2020-03-10,1,2")
    with pytest.warns(CompartcWarning, match="no column 'onset_date', so 'date' is used; did you mean 'onset_dat'"):
        read(counts(more="data: {file: data.csv, time: onset_date}"))
    with pytest.warns(CompartcWarning, match="no column 'confirmed', so 'cases' is read; did you mean 'confirmd'"):
        read(counts(more="data: {file: data.csv, columns: {cases: confirmed}}"))
    assert read(counts(more="data: {time: onset_date}"), "date,cases\n2020-03-09,1")[0] == ["2020-03-09"]


@pytest.mark.parametrize(("start", "date"), [("1948-01-01", "1948-01-08"), ("2040-01-01", "2048-01-08")])
def test_a_short_year_lies_in_the_century_nearest_the_start(start, date):
    assert read(counts(start), "date,cases\n08-Jan-48,1")[0] == [date]


@pytest.mark.parametrize("start", ["2020-03-05T18:00:00", "2020-03-05 18:00"])
def test_a_start_may_have_a_time_of_day(start):
    data = {"date": ["2020-03-06T18:00:00", "2020-03-07 06:00"], "cases": [1, 2]}
    assert counts(f'"{start}"').pfilter(data, method="ode").times.tolist() == [1, 1.5]
    assert str(counts(f'"{start}"').simulate(times=[1]).dates[0]) == "2020-03-06T18:00:00"


LONG = "date,place,target,cases\n" + "\n".join(
    f"2020-03-{day},{place},{target},{count}"
    for day, place, target, count in [(10, "06", "a", 1), (10, "US", "a", 2), (11, "US", "a", 3), (12, "06", "b", 9)]
)


def test_where_keeps_rows_and_absent_says_what_the_others_mean():
    one = counts()
    np.testing.assert_array_equal(read(one, LONG, where={"place": 6, "Target": "A"}, absent=0)[1], [[1], [0], [0]])
    np.testing.assert_array_equal(read(one, LONG, where={"place": "us"}, absent="missing")[1], [[2], [3], [NA]])
    np.testing.assert_array_equal(
        read(one, LONG, where={"place": "06", "target": ["a", "b"]}, absent=0)[1], [[1], [0], [9]]
    )
    with pytest.warns(CompartcWarning, match=r"no row for cases at time 4 \(2020-03-12\).*'absent: 0'"):
        read(one, LONG, where={"place": "US"})
    with pytest.raises(DataError, match="no row whose 'place' is 'SU'; did you mean 'US'"):
        read(one, LONG, where={"place": "SU"})
    with pytest.warns(CompartcWarning, match="no row whose 'target' is 'c'"):
        read(one, LONG, where={"place": "US", "target": ["a", "c"]}, absent=0)


def test_where_on_a_part_of_the_time_picks_times_and_fills_none():
    text, parts = "Y,M,cases\n2020,12,1\n2021,1,2", {"year": "Y", "month": "M"}
    assert read(counts(), text, time=parts, where={"Y": 2021}, absent=0)[0] == ["2021-01-31"]


def test_a_label_without_any_row_is_told_and_an_empty_cell_is_never_a_zero():
    text = "date,place,cases\n2020-03-09,a,4\n2020-03-09,b,\n2020-03-10,b,3"
    with pytest.warns(CompartcWarning, match=r"cases\[c\] has none at all") as caught:
        read(counts(labels="[a, b, c]"), text)
    assert len(caught) == 1
    np.testing.assert_array_equal(read(counts(labels="[a, b, c]"), text, absent=0)[1], [[4, NA, 0], [0, 3, 0]])


@pytest.mark.parametrize(
    "text",
    [
        "date,place,cases\n2020-03-09,b,2\n2020-03-09,z,x\n,Total,9\n2020-03-09,a,1",
        "date,name,cases\n2020-03-09,b,2\n2020-03-09,z,3\n2020-03-09,a,1",
        "date,z,b,a\n2020-03-09,3,2,1",
        "date,cases[z],cases[b],cases[a]\n2020-03-09,3,2,1",
    ],
)
def test_other_labels_are_skipped_with_one_warning_provided_that_none_is_lacking(text):
    with pytest.warns(CompartcWarning, match="not on the axis place are skipped") as caught:
        assert read(counts(labels="[a, b]"), text)[1].tolist() == [[1, 2]]
    assert len(caught) == 1


def test_a_slip_in_a_label_is_not_skipped():
    with pytest.raises(DataError, match=r"row 4.*'Leds' is not a label of place.*did you mean 'Leeds'"):
        read(
            counts(labels="[Hull, Leeds]"), "date,place,cases\n2020-03-09,York,2\n2020-03-09,Hull,1\n2020-03-09,Leds,1"
        )


def test_dates_may_run_across_the_columns():
    text = "Province,Country,Lat,3/13/20,3/12/20\n,Aland,10.5,10,2\n,Bland,11.5,7,5"
    assert read(counts(), text, where={"Country": "Bland"})[1].tolist() == [[5], [7]]
    dates, values = read(counts(labels="[Bland, Aland]"), text)
    assert (dates, values.tolist()) == (["2020-03-12", "2020-03-13"], [[5, 2], [7, 10]])
    two = counts(more="  deaths: poisson(mean = X)")
    assert read(two, "what,2020-04,2020-05\ndeaths,1,2\ncases,3,4")[1].tolist() == [[3, 1], [4, 2]]
    assert read(counts("1959", "year"), "Title\nname,1960,1961\nAland,1,2")[0] == [1960, 1961]


def test_a_thousands_mark_is_read_where_only_that_gives_a_count():
    assert read(counts("0"), 'day,cases\n1,950\n2,"1,210"\n3,"2,000"')[1].ravel().tolist() == [950, 1210, 2000]
    assert read(counts("0"), "day;cases\n1;950\n2;1.210")[1].ravel().tolist() == [950, 1210]


def test_a_table_may_be_compressed(folder):
    raw = b"day,cases\n1,4\n"
    for ending, compress in ((".gz", gzip.compress), (".bz2", bz2.compress), (".xz", lzma.compress)):
        (folder / f"data.csv{ending}").write_bytes(compress(raw))
    with zipfile.ZipFile("data.zip", "w") as archive:
        archive.writestr("README.txt", "Cases by day")
        archive.writestr("__MACOSX/._data.csv", b"\0")
        archive.writestr("data.csv", raw)
    for file in folder.glob("data.*"):
        assert read(counts("0"), file)[1].tolist() == [[4]]
    (folder / "cut.gz").write_bytes(gzip.compress(raw)[:-9])
    (folder / "bomb.gz").write_bytes(gzip.compress(bytes(130 << 20), 1))
    for name, complaint in (("cut.gz", "cannot unpack"), ("bomb.gz", "unpacks to more than 128 MiB")):
        with pytest.raises(DataError, match=complaint):
            table(name)


COVARIATE = """
    time: {unit: day, start: 2020-04-16, dt: 1}
    strata: {basis: 2}
    covariates:
      xi[basis]: {file: xi.csv, interpolate: %s}
    compartments: {X: 0}
"""


def test_a_period_holds_from_its_first_day_in_a_step_and_stands_at_its_middle_in_a_line(folder):
    (folder / "xi.csv").write_text("month,xi2,xi1\n2020-04,5,0\n2020-05,5,61\n")
    times = ["2020-04-16", "2020-04-30", "2020-05-01"]
    values = [model(COVARIATE % kind).simulate(times=times, record="xi")["xi"][0] for kind in ("step", "linear")]
    np.testing.assert_allclose(values, [[[0, 5], [0, 5], [61, 5]], [[0, 5], [28, 5], [30, 5]]])


def test_a_covariate_is_matched_by_label_in_every_form(folder):
    doses = model("""
        time: {end: 1, dt: 1}
        strata: {sex: [f, m]}
        covariates:
          c[sex]: {interpolate: step}
        compartments: {X: 0}
    """)
    by_label = pd.Series({"m": 5, "f": 0})
    array = xr.DataArray([[5], [0]], coords={"sex": ["m", "f"], "day": [0]})
    long = pd.DataFrame({"time": [0], "sex": ["m"], "c": [5]})
    for given in ({0: by_label}, {0: dict(by_label)}, by_label, array, array[:, 0], table(long, absent=0)):
        assert doses.simulate(covariates={"c": given}, record="c")["c"][0, 0].tolist() == [0, 5]
    for given, complaint in ((long, "write 'absent: 0'"), ({0: {"m": 5}}, "for every label")):
        with pytest.raises(DataError, match=complaint):
            doses.simulate(covariates={"c": given})


def test_the_keys_of_the_models_file_apply_to_no_other_table(folder):
    (folder / "own.csv").write_text(LONG)
    loaded = counts(more="data: {file: own.csv, where: {place: US}, absent: 0}")
    assert loaded.pfilter({"date": [datetime.date(2020, 3, 9)], "cases": [1]}, method="ode").times.tolist() == [1]
    with pytest.raises(compartc.ModelError, match="applies to a file, and there is none"):
        counts(more="data: {where: {place: US}}")


def test_check_tells_how_it_read_each_table(folder):
    (folder / "own.csv").write_text(f"# a comment\n{LONG}")
    (folder / "m.yaml").write_text(
        "time: {unit: day, start: 2020-03-09, dt: 1}\nstrata: {place: {file: own.csv}}\ncompartments: {X: 1}\n"
        "observations: {'cases[place]': poisson(mean = X)}\ndata: {file: own.csv, where: {target: a}, absent: missing}"
    )
    lines = [" ".join(line.split()) for line in command("check", "m.yaml").stdout.splitlines()]
    assert lines[:3] == ["m.yaml: ok", "own.csv, for the labels of place:", "columns used place"]
    assert lines[-6:] == [
        "own.csv, for the data:",
        "times 3 times in 'date', from 1 (2020-03-10) to 3 (2020-03-12)",
        "columns used target, place, cases",
        "rows used 3",
        "rows skipped 1 with titles or comments, 1 left out by 'where'",
        "values missing 3",
    ]
