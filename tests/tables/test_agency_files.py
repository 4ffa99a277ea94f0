"""Closing rows, notes, local words for weeks, years as headings, and JSON."""

import json
import zipfile

import pytest
from reading_support import ONE, REGIONS, advised, data_of, read, saved
from support import model

from compartc import CompartcWarning, DataError, table

pytestmark = pytest.mark.usefixtures("folder")

THREE = "date;cases\n2024-01-02;3\n2024-01-03;4\n2024-01-04;6\n"
READ = {1: 3, 2: 4, 3: 6}


@pytest.mark.parametrize(
    "closing",
    [
        "Total;13",
        "Unknown;2",
        "合計;13",
        "Итого;13",
        "Insgesamt 2024;13",
        "Total (1);13",
        ";13",
        "Ukendt;<5\nI alt;15\n*foreløbig;",
    ],
)
def test_a_closing_row_is_skipped_and_said(closing):
    with pytest.warns(CompartcWarning, match="row 5: its last .* no time") as told:
        assert read(THREE + closing) == READ
    assert read(THREE + closing, **advised(told[0].message, "between")) == READ


@pytest.mark.parametrize(
    "note",
    ["注：速報値", "出典:2024年1月", "Quelle: RKI; Stand 5.1.2024; vorläufig", "1) foreløpig", "Source:;ONS", "*"],
)
def test_a_note_is_skipped_and_counted(note):
    assert read(THREE + note) == READ
    assert data_of(THREE + note).reading.skipped == {"with titles or comments": 1}


def test_a_row_of_units_and_a_subheading_are_notes():
    assert read(THREE.replace("cases\n", "cases\nyyyy-mm-dd;count\nJanuar;\n")) == READ


@pytest.mark.parametrize("last", ["2024-01-O5;2", "5 Jnauary 2024;2", ";2", "2024-01-05*;2", "Day 5;2", "Jan 5;2"])
def test_a_slip_in_the_last_time_is_no_closing_row(last):
    with pytest.raises(DataError, match="row 5"):
        read(THREE + last)


def test_a_foreign_month_is_no_closing_row():
    with pytest.raises(DataError, match="'Mai 2024' is not a date"):
        read("date,cases\nApr 2024,1\nMai 2024,2\n")
    with pytest.raises(DataError, match="'Mai' is not a month"):
        read("Y,M,cases\n2024,Apr,1\n2024,Mai,2\n", time={"year": "Y", "month": "M"})


def test_totals_within_the_table_are_refused_with_the_key_that_leaves_them_out():
    text = "region,date,cases\nNorth,2024-01-02,1\nNorth,Summe,1\nSouth,2024-01-02,2\nSouth,Summe,2\nAlle,,3\n"
    with pytest.raises(DataError, match=r"row 3, .*'Summe' is not a date") as error:
        read(text, REGIONS)
    assert read(text, REGIONS, **advised(error.value, "between")) == {1: [1, 2]}


def test_a_total_that_becomes_a_label_is_told():
    saved("region,N\nA,1\nB,2\nC,4\nYhteensä,7\n")
    with pytest.warns(CompartcWarning, match="'Yhteensä' is taken as a label, though its row is the sum"):
        model(ONE + "strata: {region: {file: data.csv}}")


@pytest.mark.parametrize("form", ["2024-U0%d", "KW %d/2024", "2024 S%d", "2024年第%d週", "V%d 2024"])
def test_a_column_of_weeks_may_have_any_word_for_week(form):
    text = f"time;cases\n{form % 1};6\n{form % 2};7\n{form % 3};\n"
    with pytest.raises(DataError, match="If it is a week") as error:
        read(text)
    assert read(text, **advised(error.value, "time")) == {6: 6, 13: 7, 20: None}


def test_a_week_beside_its_year_may_have_any_word_too():
    time = {"year": "År", "week": "Uge", "calendar": "iso"}
    with pytest.warns(CompartcWarning, match="'I alt'"):
        assert read("År,Uge,cases\n2024,Uge 1,6\n2024,Uge 2,7\n2024,I alt,13\n", time=time) == {6: 6, 13: 7}
    with pytest.raises(DataError, match="is not a year and the number of a week"):
        read("w,cases\n2024-Q1,6\n", time={"week": "w", "calendar": "iso"})


BLANK_CORNER = """Weekly deaths,,,,
Week number,,2,3,4
Week ended,,2024-01-12,2024-01-19,2024-01-26
,,,,
All deaths,,9,11,12
,By region,,,
R1,North,4,5,7
R2,South,5,6,5
"""


def test_dates_may_stand_across_a_later_row_over_labels_with_no_heading():
    right = {11: [4, 5], 18: [5, 6], 25: [7, 5]}
    with pytest.warns(CompartcWarning, match="'where' on 'column 2'"):
        assert read(BLANK_CORNER, REGIONS) == right
    where = {"column 2": ["North", "South"]}
    assert read(BLANK_CORNER, REGIONS, where=where) == right
    both = BLANK_CORNER.replace("Week ended", "Week began,,2024-01-06,2024-01-13,2024-01-20\nWeek ended")
    with pytest.warns(CompartcWarning, match="the dates in row 4, and not those in row 3"):
        assert read(both, REGIONS, where=where) == right


@pytest.mark.parametrize("first", ["Country", "Name"])
def test_years_may_head_the_columns(first):
    saved(f"{first},Code,2009,2010,2011\nAland,ALA,1000,1100,1200\nCland,CLA,7000,7100,7200\nBland,BLA,5,6,7\n")
    text = "time: {unit: day, start: 2010-01-01, dt: 1}\ncompartments: {X: 0}\nstrata: {country: [ALA, CLA]}\n"
    with pytest.warns(CompartcWarning, match="skipped: BLA"):
        built = model(text + 'parameters:\n  N[country]: {file: data.csv, column: "2010"}')
    assert built.params["N"].tolist() == [1100, 7100]
    built = model(
        text + "covariates:\n  N: {file: data.csv, where: {Code: ALA}, interpolate: step, between: [2010, null]}"
    )
    covariate = built._program.model.covariates[0]
    assert (covariate.times.tolist(), covariate.values.ravel().tolist()) == ([0, 365], [1100, 1200])


RECORDS = [
    {"date": "2024-01-02", "cases": 3},
    {"cases": "4", "date": "2024-01-03T00:00:00.000"},
    {"date": "2024-01-04"},
]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS, indent=1),
        "\n".join(map(json.dumps, RECORDS)) + "\n\n",
        json.dumps({"count": 3, "notes": [{"text": "provisional"}], "result": {"records": RECORDS}}),
        json.dumps({"date": ["2024-01-02", "2024-01-03", "2024-01-04"], "cases": [3, 4, None]}),
        json.dumps([["date", "cases"], ["2024-01-02", 3], ["2024-01-03", 4], ["2024-01-04", None]]),
        "[Table 1]\ndate,cases\n2024-01-02,3\n2024-01-03,4\n2024-01-04,\n",
    ],
)
def test_json_is_a_table(text):
    assert read(text) == {1: 3, 2: 4, 3: None}


def test_nested_records_have_dotted_headings_and_json_lines_may_hold_parameters():
    text = json.dumps({"features": [{"attributes": {"day": 1, "n": 3}}]})
    assert read(text, time="attributes.day", column="attributes.n") == {1: 3}
    built = model("{method: ode, time: {dt: 1}, parameters: {a: 1}, compartments: {X: a}}")
    assert built.simulate(times=[1], params=saved('{"a": 2}\n{"a": 3}\n'))["X"].ravel().tolist() == [2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[{"time": 1, "cases": 3},\n{"time": 2, "ca', "line 2: this is not valid JSON"),
        ('{"time": 1, "cases": 3}\n{"time": 2, "cases": }\n', "line 2: this is not valid JSON"),
        ('[{"time": 1, "cases": 3, "cases": 4}]', "the key 'cases' twice"),
        ('[{"time": 1, "cases": 3}, 4]', "item 2 of its list is not a record"),
        ('[{"time": 1, "cases": true}]', "'True' is not a number"),
        ('[{"date": 1704153600000, "cases": 1}]', "milliseconds since 1970"),
        ('{"cases": {"0": 3}, "time": {"0": 1}}', "holds no table"),
        ("[]", "holds no table"),
        ("[{}]", "is empty"),
        ("[" * 100_000, "nested too deeply"),
        ("<html><table><tr><td>time</td></tr></table></html>", "a web page"),
    ],
    ids=lambda text: text[:30],
)
def test_what_is_no_table_is_refused_with_its_cause(text, message):
    with pytest.raises(DataError, match=message):
        read(text)


def test_a_second_column_of_dates_does_not_make_a_row_the_header():
    assert read("date,cases,2023\n2024-01-02,1,2024-01-09\n2024-01-03,2,\n") == {1: 1, 2: 2}


def test_a_subheading_or_note_under_dates_is_no_series():
    assert read("region,2024-01-02,2024-01-03\nCases\nNorth,1,2\nSouth,3,4\n", REGIONS) == {1: [1, 3], 2: [2, 4]}
    assert read("area,2024-01-02,2024-01-03\nall,1,2\n注:速報\n") == {1: 1, 2: 2}


def test_a_note_below_parameters_may_hold_the_separator():
    saved("region,N\nNorth,1\nSouth,2\nFonte: ISTAT, 2024, tav. 3\n")
    assert model(REGIONS + "parameters:\n  N[region]: {file: data.csv}").params["N"].tolist() == [1, 2]


def test_json_may_be_pasted_with_its_fence_or_zipped_beside_a_readme():
    with zipfile.ZipFile("download.zip", "w") as archive:
        archive.writestr("README.txt", "Read me first")
        archive.writestr("cases.json", '```json\n// exported\n[{"time": 1, "cases": "１２"}]\n```')
    assert read(table("download.zip")) == {1: 12}
