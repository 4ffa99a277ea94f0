"""Spreadsheets with several sheets, stale sizes and formulas, in each format."""

import bz2
import contextlib
import datetime
import gzip
import lzma
import re
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from support import model

from compartc import CompartcWarning, DataError, table
from compartc.run.arguments.data import read_data

CASES = "time: {unit: day, start: 2020-03-01, dt: 1}\ncompartments: {X: 3}\nobservations: {cases: poisson(mean = X)}"


def cases(source):
    data = read_data(model(CASES)._program, source)
    return dict(zip(data.times.tolist(), data.values[:, 0].tolist(), strict=True))


def save(path, sheets, hidden=()):
    if path.endswith(".xls"):
        book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD")
        for title, rows in sheets.items():
            sheet = book.add_sheet(title)
            sheet.visibility = int(title in hidden)
            for r, row in enumerate(rows):
                for c, value in enumerate(row):
                    sheet.write(r, c, value, *[dated] * isinstance(value, datetime.date))
        return book.save(path)
    with pd.ExcelWriter(path, engine="odf" if path.endswith(".ods") else "openpyxl") as writer:
        for title, rows in sheets.items():
            pd.DataFrame(rows).to_excel(writer, sheet_name=title, header=False, index=False)
        for title in hidden:
            if path.endswith(".xlsx"):
                writer.book[title].sheet_state = "hidden"
            else:
                from odf.style import Style, TableProperties

                writer.book.automaticstyles.addElement(style := Style(name="hide", family="table"))
                style.addElement(TableProperties(display="false"))
                writer.sheets[title].setAttribute("stylename", "hide")


def rows_with(count):
    return [["date", "cases"], [datetime.date(2020, 3, 2), count]]


@pytest.mark.parametrize("file", ["book.xlsx", "book.xls", "book.ods"])
def test_the_first_visible_sheet_that_fits_is_read_and_the_others_are_told(folder, file):
    save(file, {"Notes": [["Read me"]], "Old": rows_with(1), "2020": rows_with(2), "2021": rows_with(3)}, ["Old"])
    with pytest.warns(CompartcWarning, match="the sheet '2020' is read, but '2021', 'Old' would fit too"):
        assert cases(file) == {1: 2}
    assert cases(table(file, sheet="old")) == {1: 1}
    assert cases(table(file, sheet=2021)) == {1: 3}
    with pytest.raises(DataError, match="no sheet 'Odl'; did you mean 'Old'"):
        cases(table(file, sheet="Odl"))


def test_a_bad_cell_does_not_send_the_reader_to_another_sheet(folder):
    save("book.xlsx", {"A": rows_with("two"), "B": rows_with(3)})
    with pytest.raises(DataError, match=r"\(sheet 'A'\), row 2, column 'cases': 'two' is not a number.*such as 'B'"):
        cases("book.xlsx")


def test_a_matrix_is_taken_from_the_sheet_that_the_model_names(folder):
    save("book.xlsx", {"Notes": [["Contacts"]], "Aland": [[9, 3], [2, 8]], "Bland": [[1, 0.5], [0.4, 2]]})
    text = "time: {dt: 1}\nstrata: {age: [a, b]}\ncompartments: {X: 0}\nparameters:\n  C[age, age]: {file: book.xlsx%s}"
    assert model(text % ", sheet: Bland").params["C"].tolist() == [[1, 0.5], [0.4, 2]]
    with pytest.warns(CompartcWarning, match="the sheet 'Aland' is read, but 'Bland' would fit too"):
        model(text % "")


def edit(path, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    edited = {name: re.sub(pattern, replacement, part) for name, part in parts.items()}
    assert edited != parts
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in edited.items():
            archive.writestr(name, part)


def test_the_stored_size_of_a_sheet_is_not_trusted(folder):
    save("book.xlsx", {"A": [["day", "cases"], *([day, day] for day in range(1, 31))]})
    book = openpyxl.load_workbook("book.xlsx")
    book.active["ZZ100000"].number_format = "0.00"
    book.save("far.xlsx")
    edit("book.xlsx", rb'dimension ref="A1:B31"', b'dimension ref="A1:B10"')
    assert cases("book.xlsx") == cases("far.xlsx") == {day: day for day in range(1, 31)}


def test_a_formula_without_a_result_is_refused_where_it_is_read(folder):
    def with_xlsxwriter(*result):
        with xlsxwriter.Workbook("book.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["day", "cases"])
            sheet.write(1, 0, 1)
            sheet.write_formula(1, 1, "=A2*2", None, *result)

    for write in (lambda: save("book.xlsx", {"A": [["day", "cases"], [1, "=A2*2"]]}), with_xlsxwriter):
        write()
        with pytest.raises(DataError, match=r"row 2, column 'cases': '=A2\*2' is a formula .* and save it"):
            cases("book.xlsx")
    edit("book.xlsx", rb' fullCalcOnLoad="1"', b"")  # as a spreadsheet saves a result of 0
    assert cases("book.xlsx") == {1: 0}
    with_xlsxwriter(2)
    assert cases("book.xlsx") == {1: 2}
    save("book.xlsx", {"A": [["day", "cases", "twice"], [1, 4, "=B2*2"]]})
    assert cases("book.xlsx") == {1: 4}


def test_repeated_cells_and_rows_of_an_ods_file_are_spelt_out(folder):
    save("book.ods", {"A": [["day", "x", "cases"], [1, 1, 1], [2, 0, 5]]})
    edit(
        "book.ods",
        rb'<table:table-cell([^>]*office:value="1"[^>]*>.*?</table:table-cell>).*?(</table:table-row>)',
        rb'<table:table-cell table:number-columns-repeated="3"\1\2',
    )
    padding = b'<table:table-row table:number-rows-repeated="1048000">'
    padding += b'<table:table-cell table:number-columns-repeated="16384"/></table:table-row>'
    edit("book.ods", rb"</table:table>", padding + b"</table:table>")
    assert cases("book.ods") == {1: 1, 2: 5}


TEN = {"A": [["day", "cases", "note"], *([day, day, "MARK" if day == 5 else "ok"] for day in range(1, 11))]}


def test_text_cells_of_an_ods_file_may_have_a_value_as_pandas_2_1_writes_them(folder):
    save("book.ods", {"A": [["day", "cases"], [1, 3]]})
    edit(
        "book.ods",
        rb"<table:table-cell[^>]*><text:p>cases",
        b'<table:table-cell office:value="cases" office:value-type="string"><text:p>cases',
    )
    assert cases("book.ods") == {1: 3}


@pytest.mark.parametrize(
    ("file", "pattern", "replacement", "message"),
    [
        ("book.ods", b"MARK", b"A&E", "not well-formed"),
        ("book.ods", rb"(?s)MARK.*", b"", "cannot read book.ods"),
        ("book.xlsx", b"MARK", b"A&E", "cannot read book.xlsx"),
        ("book.xlsx", rb'(?s)<row r="6".*', b"", "cannot read book.xlsx"),
        ("book.xlsx", rb'(<row r="3".*?</row>)(<row r="4".*?</row>)', rb"\2\1", "A3 is stored out of order"),
        ("book.xlsx", rb"sheet1\.xml", b"lost.xml", "lists 2 sheets, but holds only 1"),
    ],
)
def test_a_damaged_workbook_is_refused_and_nothing_is_printed(folder, capsys, file, pattern, replacement, message):
    save(file, TEN | {"B": [["day", "cases"], [1, 1]]})
    edit(file, pattern, replacement)
    with pytest.raises(DataError, match=message):
        cases(file)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("file", ["book.xls", "book.xlsx", "book.ods", "book.parquet"])
def test_a_download_that_is_cut_short_never_loses_rows(folder, file):
    rows = [["day", "cases"], *([day, day] for day in range(1, 301))]
    if file.endswith("parquet"):
        pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(file)
    else:
        save(file, {"A": rows})
    whole = (folder / file).read_bytes()
    for size in range(100, len(whole), len(whole) // 30):
        (folder / file).write_bytes(whole[:size])
        with contextlib.suppress(DataError):
            assert len(cases(file)) == 300


def test_the_checksums_of_a_parquet_file_are_checked(folder):
    frame = pd.DataFrame({"day": [1], "cases": [0x0102030405]})
    frame.to_parquet("a.parquet", compression=None, write_statistics=False, write_page_checksum=True)
    (folder / "b.parquet").write_bytes((folder / "a.parquet").read_bytes().replace(b"\5\4\3\2", b"\6\4\3\2"))
    with pytest.raises(DataError, match="checksum"):
        cases("b.parquet")


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_a_damaged_later_stream_of_an_archive_is_refused(folder, packer):
    first, second = packer.compress(b"day,cases\n1,1\n"), packer.compress(b"2,2\n")
    (folder / "packed").write_bytes(first + second)
    assert cases("packed") == {1: 1, 2: 2}
    for damaged in (second[:-5], b"x" + second[1:]):
        (folder / "packed").write_bytes(first + damaged)
        with pytest.raises(DataError, match="cannot unpack"):
            cases("packed")
