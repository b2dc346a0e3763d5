import openpyxl
import pandas as pd
import pytest

import bayesimg as bi
from bayesimg.io.tables import read_table, write_table


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("age,site\n1.5,Köln\nNA,None\n", "utf-8"),
        ("age, site\r\n\r\n1.5 , Köln\r\n,None\r\n,\r\n", "utf-8-sig"),
        ("age\tsite\r1.5\tKöln\rn/a\tNone", "utf-16"),
        ("age;site\n1,5;Köln\n;None\n", "utf-8"),
        ("Study 7\n\nage,site\n1.5,Köln\n,None\n", "utf-32"),
        ("sep=;\nStudy 7;\n;\nage;site\n1,5;Köln\n;None\n", "utf-16-le"),
        ('"age"  "site"\n1.5 Köln\nNA None\n', "utf-8"),
    ],
)
def test_tables_read_alike(tmp_path, text, encoding):
    (tmp_path / "t.txt").write_bytes(text.encode(encoding))
    table = read_table(tmp_path / "t.txt").fillna(-1)
    assert table.to_dict("list") == {"age": [1.5, -1], "site": ["Köln", "None"]}


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "no rows"), (b"a,b\n", "no rows"), (b"a,b\n1,2,3", "Line 2"), (b"a\0\1\n2", "not text")],
)
def test_unreadable_tables(tmp_path, content, message):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(bi.InputError, match=message):
        read_table(tmp_path / "t.csv")


def test_a_code_page_is_announced_or_named(tmp_path):
    (path := tmp_path / "t.csv").write_bytes("age,site\n1,Łódź\n".encode("cp1250"))
    with pytest.warns(bi.BayesimgWarning, match="Windows-1252"):
        read_table(path)
    assert read_table(path, "cp1250")["site"][0] == "Łódź"
    path.write_bytes("age,site\n1,Köln\n".encode() + b"2,K\xf6ln")
    with pytest.raises(bi.InputError, match="line 3 is not in UTF-8"):
        read_table(path)


def test_a_workbook_with_a_title_and_padded_ids(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Study 7"],
        [],
        ["id", " body mass ", "site"],
        [7, 1.5, "a "],
        [],
        [12, "n/a", "b"],
    ):
        book.active.append(row)
    book.active["A4"].number_format = book.active["A6"].number_format = "000"
    book.save(path := tmp_path / "t.xlsx")
    expected = {"id": ["007", "012"], "body mass": [1.5, -1], "site": ["a", "b"]}
    assert read_table(path).fillna(-1).to_dict("list") == expected
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(bi.InputError, match=r"Cannot read .*t\.xlsx"):
        read_table(path)


@pytest.mark.parametrize(("cell", "message"), [('"1,234"', "1,234"), ("unknown", "'unknown'")])
def test_an_ambiguous_or_stray_value_is_no_category(tmp_path, study, cell, message):
    (path := tmp_path / "t.csv").write_text(
        "\n".join(["dose,site", *["7,a", "9,b"] * 14, "8,a", f"{cell},b"])
    )
    with pytest.raises(bi.InputError, match=message):
        bi.ImageRegression(study[0], "~ dose", read_table(path))


def test_exported_text_is_never_a_spreadsheet_formula(tmp_path):
    write_table(pd.DataFrame({"=a": ["@x", "b"], "n": [-1.5, 2]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().split() == ["'=a,n", "'@x,-1.5", "b,2.0"]
