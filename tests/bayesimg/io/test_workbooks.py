import datetime
import zipfile

import openpyxl
import pytest

import bayesimg as bi
from bayesimg.io.numbers import read_numbers


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    for row in (["site", "x", "v"], ["A", 1.415, 786], ["B", 2.125, 1415], ["C", 786, 902]):
        book.active.append(row)
    return book


@pytest.fixture
def read(book, tmp_path):
    def read(name="t.xlsx", **options):
        book.save(tmp_path / name)
        return bi.read_table(tmp_path / name, **options)

    return read


def test_stored_numbers_are_never_in_doubt(book, read):
    book.active["C2"] = "786,5"
    book.active["C3"] = "1.415"
    assert read()[["x", "v"]].to_numpy().tolist() == [[1.415, 786.5], [2.125, 1415], [786, 902]]


def test_stored_numbers_do_not_decide_how_text_is_read(book, read):
    book.active["B2"] = 0.5
    book.active["C3"] = "1,415"
    with pytest.raises(bi.InputError, match="two ways"):
        read_numbers(read()["v"])


@pytest.mark.parametrize(
    ("value", "message"),
    [("#DIV/0!", "#DIV/0!"), (datetime.date(2024, 1, 5), "a date"), ("15%", "different units")],
)
def test_a_faulty_cell_is_refused_on_use(book, read, value, message):
    book.active["B4"] = value
    with pytest.raises(bi.InputError, match=message):
        read_numbers(read()["x"])


def test_a_per_cent_format_keeps_the_stored_fraction(book, read):
    book.active["B2"] = 0.12
    book.active["B2"].number_format = "0%"
    assert read()["x"][0] == 0.12


def test_formulas_need_saved_results(book, read, tmp_path):
    book.active["C3"] = "=C2*2"
    with pytest.warns(bi.BayesimgWarning, match="C3 .* no saved results"):
        assert read()["v"].isna().tolist() == [False, True, False]
    with zipfile.ZipFile(tmp_path / "t.xlsx") as old, zipfile.ZipFile(tmp_path / "u", "w") as new:
        for name in old.namelist():
            content = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            new.writestr(name, content.replace(b"<v></v>", b"<v>1572</v>"))
    assert bi.read_table(tmp_path / "u")["v"].tolist() == [786, 1572, 902]


def test_an_offset_table_with_a_title_and_merged_cells(book, read):
    sheet = book.active
    sheet.move_range("A1:C4", rows=3, cols=2)
    sheet["A1"] = "Rainfall"
    sheet["D3"] = "Measured"
    sheet["C9"] = "Source: EPA"
    sheet.merge_cells("D3:E3")
    sheet.merge_cells("C5:C6")
    expected = {"site": ["A", "A", "C"], "x": [1.415, 2.125, 786], "v": [786, 1415, 902]}
    assert read().to_dict("list") == expected


def test_hidden_rows_are_read_and_named(book, read):
    book.active.row_dimensions[3].hidden = True
    with pytest.warns(bi.BayesimgWarning, match="Rows 3 .* hidden"):
        assert read()["site"].tolist() == ["A", "B", "C"]


def test_a_total_is_left_out(book, read):
    book.active.append(["Total", 789.54, 3103])
    with pytest.warns(bi.BayesimgWarning, match=r"line 5 \(Total"):
        assert read()["v"].tolist() == [786, 1415, 902]


def test_codes_that_excel_rounded_are_reported(book, read):
    book.active["C1"] = "id"
    book.active["C2"] = book.active["C3"] = 1234567890123450
    with pytest.warns(bi.BayesimgWarning, match="may now be equal"):
        assert read()["id"][0] == "1234567890123450"


def test_the_sheet_is_the_first_table_or_the_one_named(book, read):
    book.create_sheet("Notes")["A1"] = "Exported today"
    assert read()["v"][0] == 786
    book.move_sheet("Notes", -1)
    with pytest.warns(bi.BayesimgWarning, match="Sheet is read"):
        assert read()["v"][0] == 786
    other = book.create_sheet("2024")
    other.append(["site", "v"])
    other.append(["Z", 5])
    assert read(sheet="2024")["v"][0] == read(sheet=3)["v"][0] == read(sheet="3")["v"][0] == 5
    with pytest.raises(bi.InputError, match="no sheet 0; it has Notes, Sheet, 2024"):
        read(sheet=0)


def test_the_content_says_what_a_file_is(read, tmp_path):
    assert read("misnamed.xls")["v"][0] == 786
    (tmp_path / "text.xls").write_text("x\tv\n1\t5\n")
    assert bi.read_table(tmp_path / "text.xls")["v"][0] == 5
    for name, start in {"old.xls": b"\xd0\xcf\x11\xe0", "t.ods": b"PK\x03\x04"}.items():
        (tmp_path / name).write_bytes(start + bytes(100))
        with pytest.raises(bi.InputError, match=r"save it as \.xlsx or as CSV"):
            bi.read_table(tmp_path / name)
