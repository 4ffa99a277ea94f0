"""Model files and tables as people save them."""

import codecs

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import MODELS, model, shipped

import compartc
from compartc.common.axes import Axis
from compartc.run.arguments.data import read_data
from compartc.run.program import Program
from compartc.tables.arrays import read_array
from compartc.tables.source import parse_table

TEXT = "description: Café µ\ntime: {dt: 1}\n"
TEXT += "parameters: {µ: 2}\ncompartments:\n  X: 9\nflows:\n  loss: X -> at rate µ - 1\n"


@pytest.mark.parametrize(
    "raw",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("  ", "\xa0\xa0").encode(),
        TEXT.replace("X: 9", "X:\t9").encode(),
    ],
    ids=range(11),
)
def test_a_model_file_loads_the_same_however_it_is_saved(folder, raw):
    (folder / "clean.yaml").write_bytes(b"name: m\n" + TEXT.encode())
    (folder / "m.yaml").write_bytes(raw)
    assert Program.read("m.yaml").source == Program.read("clean.yaml").source


def test_comments_in_any_code_page_do_no_harm(folder):
    (folder / "m.yaml").write_bytes("# 麻疹、流行\ntime: {dt: 1}\ncompartments: {X: 1}".encode("cp932"))
    assert list(Program.read("m.yaml").model.compartment) == ["X"]


def test_signs_pasted_from_a_paper():
    pasted = model(TEXT.replace("->", "→").replace("µ - 1", "µ − 1"))
    np.testing.assert_allclose(pasted.simulate(times=[1], method="ode")["X"], 9 / np.e)


TWO_STREAMS = """
    time: {unit: week, dt: 1}
    compartments: {X: 3}
    observations:
      cases: poisson(mean = X)
      load: normal(mean = X, sd = 1)
"""
EXPECTED = [[1, 4, 0.5], [2, np.nan, 1250.25], [3.5, 1200, np.nan]]
TABLES = {
    "clean": "week,cases,load\n1,4,0.5\n2,NA,1250.25\n3.5,1200,\n",
    "semicolons": "week;cases;load\n1;4;0,5\n2;;1250,25\n3,5;1200;NA\n",
    "grouped": "week;cases;load\n1;4;0,5\n2;;1.250,25\n3,5;1.200;\n",
    "quoted commas": 'week,cases,load\n1,4,0.5\n2,,"1,250.25"\n3.5,"1,200",\n',
    "tabs": "week\tcases\tload\r\n1\t4\t0.5\r\n2\t\t1250.25\r\n3.5\t1200\t\r\n",
    "case and padding": " Week , CASES ,Load\n 1 , 4 , .5 \n2, n/a ,1.25025e3\n3.5,1200.0,NaN",
    "write.csv": '"","week","cases","load"\n"1",1,4,0.5\n"2",2,NA,1250.25\n"3",3.5,1200,NA\n',
    "write.table": '"week" "cases" "load"\n"1" 1 4 0.5\n"2" 2 NA 1250.25\n"3" 3.5 1200 NA\n',
    "title": 'Measles, by week, 1948\n# a "comment\n\nweek,cases,load\n1,4,0.5\n\n,,\n2,,1250.25\n# more\n3.5,1200,\n',
    "padded title": "Cases;;\nYear;1948;\n;;\nweek;cases;load\n1;4;0.5\n2;;1250.25\n3.5;1200;\n",
    "any order": "note,load,week,cases\nx,,3.5,1200\ny,0.5,1,4\nz,1250.25,2,\n",
    "savetxt": "# week,cases,load\n1,4,0.5\n2,nan,1250.25\n3.5,1200,nan\n",
    "sep line": "sep=|\nweek|cases|load\n1|4|0.5\n2||1250.25\n3.5|1200|\n",
}


def read(text, source):
    data = read_data(model(text)._program, source)
    return np.column_stack([data.times, data.values])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", TABLES)
def test_a_table_reads_the_same_however_it_is_saved(folder, form, encoding):
    (folder / "data.csv").write_bytes(TABLES[form].encode(encoding))
    np.testing.assert_array_equal(read(TWO_STREAMS, "data.csv"), EXPECTED)


def test_excel_parquet_and_frames(folder):
    frame = pd.DataFrame(EXPECTED, columns=["week", "cases", "load"])
    frame.to_parquet("data.parquet")
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for row in (
        sheet := book.create_sheet(),
        ["Weekly cases"],
        [],
        list(frame),
        *frame.astype(object).where(frame.notna(), None).to_numpy().tolist(),
    )[1:]:
        sheet.append(row)
    book.save("data.xlsx")
    for source in (
        "data.parquet",
        folder / "data.xlsx",
        frame,
        frame.set_index("week"),
        frame.convert_dtypes(),
        frame.to_dict("list"),
    ):
        np.testing.assert_array_equal(read(TWO_STREAMS, source), EXPECTED)


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ("1,4,1\n2,five,1", "row 3, column 'cases': 'five' is not a number"),
        ("1,4,1\n2,~5,1", "row 3, column 'cases': '~5' is not a number"),
        ("1,4.5,1", "row 2, column 'cases': '4.5' is not a whole number"),
        ("2,4,1\n1,-1,1", "row 3, column 'cases': '-1' is negative"),
        ("1,4,1\n2,4,1\n1,4,1", "row 4, column 'week': '1' is a repeated time: it is in row 2"),
        ("1,4,1\n,4,1", "row 3, column 'week': the empty cell must be a number"),
        ("1,4,1\n#DIV/0!,4,1\n3,4,1", "row 3, column 'week': '#DIV/0!' is not a number"),
        ("#REF!,4,1\n2,4,1", "row 2, column 'week': '#REF!' is not a number"),
        ("-1,4,1", "before the model's start"),
        ("1,4,inf", "row 2, column 'load': 'inf' is not finite"),
        ('1,4,"1,234"', "row 2, column 'load': '1,234' is ambiguous"),
        ("1,4,1\n2,4,0,5\n3,1,1", "row 3: 4 cells"),
        ("2020-03-08,4,1", "is a date, but"),
        ("", "no rows"),
    ],
)
def test_a_bad_cell_is_named_with_its_row_and_column(folder, rows, complaint):
    (folder / "data.csv").write_text(f"week,cases,load\n{rows}\n")
    with pytest.raises(compartc.DataError, match=complaint):
        read(TWO_STREAMS, "data.csv")


def test_a_dot_between_semicolons_may_mark_thousands(folder):
    (folder / "data.csv").write_text("week;cases;load\n1;950;1\n2;1.000;1\n")
    with pytest.raises(compartc.DataError, match=r"row 3, column 'cases': '1\.000' is ambiguous"):
        read(TWO_STREAMS, "data.csv")
    (folder / "data.csv").write_text('week,cases,load,note\n1,950,1.000,"a, b"\n')
    assert read(TWO_STREAMS, "data.csv").tolist() == [[1, 950, 1]]


def days(*cells):
    table = parse_table("t.csv", "\n".join(["date;x", *(f"{cell};1" for cell in cells)]).encode())
    dated = "time: {unit: day, start: 2020-04-01, dt: 1}\ncompartments: {X: 1}\nobservations: {x: poisson(mean = X)}"
    return read(dated, table)[:, 0].tolist()


def test_dates_are_decided_by_their_column_or_refused():
    for cells in (
        ("03/04/2020", "13/04/2020"),
        ("04/03/2020", "4/13/2020"),
        ("3.4.2020", "13.4.2020"),
        ("2020/04/03", "2020-04-13T00:00:00"),
        ("3 Apr 2020", "April 13, 2020"),
        ("20200403", "20200413"),
    ):
        assert days(*cells) == [2, 12]
    with pytest.raises(compartc.DataError, match="row 2, column 'date': '03/04/2020' is ambiguous"):
        days("03/04/2020", "05/04/2020")
    with pytest.raises(compartc.DataError, match="spreadsheet's number for a date"):
        days("43924", "43934")
    with pytest.raises(compartc.DataError, match="row 2, column 'date': 'ISO' is not a date"):
        days("ISO", "2020-04-03")
    with pytest.raises(compartc.DataError, match="row 3"):
        days("13/04/2020", "04/14/2020")


STRATIFIED = """
    time: {dt: 1}
    strata: {age: [0-4, 05]}
    compartments: {X: 3}
    observations:
      cases[a in age]: poisson(mean = X)
      deaths: poisson(mean = X)
"""


@pytest.mark.parametrize(
    "text",
    [
        "time,cases[0-4],cases[05],deaths\n1,1,2,9\n2,3,,8",
        "time,deaths,cases_05,Cases 0-4\n1,9,2,1\n2,8,NA,3",
        "time,05,0-4,deaths\n1,2,1,9\n2,,3,8",
        "age,time,cases,deaths\n05,1,2,9\n0-4,2,3,8\n0-4,1,1,9\n05,2,NA,",
        "time,Age,cases,deaths\n1,5,2,\n2,0-4,3,8\n1,0-4,1,9\n2,5,,8",
    ],
)
def test_stratified_data_in_wide_or_long_form(folder, text):
    (folder / "data.csv").write_text(text)
    np.testing.assert_array_equal(read(STRATIFIED, "data.csv"), [[1, 1, 2, 9], [2, 3, np.nan, 8]])


@pytest.mark.parametrize("form", ["wide", "long"])
def test_a_simulation_reads_back_as_data(folder, form):
    sims = model(STRATIFIED).simulate(times=[1, 2], seed=1)
    sims.save("runs.csv", form)
    for source in ("runs.csv", sims.to_pandas(form)):
        np.testing.assert_array_equal(
            read(STRATIFIED, source), np.column_stack([[1, 2], sims["cases"][0], sims["deaths"][0]])
        )


AGE, PATCH = Axis("age", 2, ("young", "old")), Axis("patch", 2)


@pytest.mark.parametrize(
    ("axes", "text"),
    [
        ((AGE, AGE), "1,2\n3,4"),
        ((AGE, AGE), "age,old,young\nold,4,3\nyoung,2,1"),
        ((AGE, AGE), '"","young","old"\n"old",3,4\n"young",1,2'),
        ((AGE, AGE), "young old\nyoung 1 2\nold 3 4"),
        ((AGE, AGE), "old,young\n2,1\n4,3"),
        ((AGE, AGE), "from,to,m\nold,old,4\nyoung,old,2\nold,young,3\nyoung,young,1"),
        ((PATCH, PATCH), ",1,0\n1,4,3\n0,2,1"),
        ((AGE, PATCH), "patch,age,m\n1,old,4\n1,young,2\n0,old,3\n0,young,1"),
        ((AGE,), "age,other,m\nold,0,2\nyoung,0,1"),
        ((AGE,), "old,2\nyoung,1"),
        ((AGE,), "old,young\n2,1"),
        ((AGE,), "1\n2"),
        ((PATCH,), "m\n1\n2"),
        ((PATCH,), "patch,value\n1,2\n0,1"),
    ],
)
def test_a_parameter_table_is_matched_by_label(axes, text):
    found = read_array(parse_table("m.csv", text.encode()), "m", axes)[0]
    assert found.tolist() == ([[1, 2], [3, 4]] if len(axes) == 2 else [1, 2])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("age,young,odl\nyoung,1,2\nold,3,4", "did you mean 'old'"),
        ("age,young,old\nold,1,2\nold,3,4", "more than one row for 'old'"),
    ],
)
def test_a_wrong_label_is_never_read_by_position(text, complaint):
    with pytest.raises(compartc.DataError, match=complaint):
        read_array(parse_table("m.csv", text.encode()), "m", (AGE, AGE))


def test_a_shuffled_contact_matrix_gives_the_same_run():
    contacts = (
        pd.read_csv(MODELS / "data" / "age_contacts.csv", index_col=0)
        .sample(frac=1, random_state=1)
        .sample(frac=1, axis=1, random_state=2)
    )
    runs = [
        shipped("age_seir").simulate(times=[9], method="ode", params=params)["I"]
        for params in (None, {"contacts": contacts})
    ]
    np.testing.assert_array_equal(*runs)
