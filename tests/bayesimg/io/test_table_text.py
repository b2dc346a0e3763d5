"""Text tables: what surrounds the rows, and how the numbers are written."""

import numpy as np
import pandas as pd
import pytest

import bayesimg as bi
from bayesimg.io.numbers import read_numbers

HEAD = "site,x,rain\n"
BODY = "A,1.5,786\nB,-2.25,1415\nC,4.5,902\nD,0.75,1210\n"
TABLE = {"site": [*"ABCD"], "x": [1.5, -2.25, 4.5, 0.75], "rain": [786, 1415, 902, 1210]}


@pytest.fixture
def read(tmp_path):
    def read(text, name="t.txt", **options):
        (tmp_path / name).write_text(text, "utf-8")
        return bi.read_table(tmp_path / name, **options)

    return read


def cells(table):
    return table.astype(object).where(table.notna(), None).to_dict("list")


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "text",
    [
        "# survey 7, spring, checked\n" + HEAD + BODY,
        '% a, "lone quote\n// 1,2\n' + HEAD + BODY,
        HEAD + BODY.replace("C,", "# moved in May, then again, twice\nC,") + "# end\n",
        "# made today\n# " + HEAD + BODY,
        "#" + HEAD + "#,m,mm\n" + BODY,
        HEAD + BODY.replace("902", "902 # odd, but checked"),
        "```csv\n" + HEAD + BODY + "```\n",
        "Rainfall, spring\n" + HEAD + BODY,
        "Year,2024\nAuthor,Kim\n\n" + HEAD + BODY,
        "Year,2024,\nAuthor,Kim,\n" + HEAD + BODY,
        "Where,,What\n" + HEAD + BODY,
        "site,Values,\n,x,rain\n" + BODY,
        HEAD + ",km,mm/day\n" + BODY,
        HEAD + "(name),[furlong],(mm)\n" + BODY,
        HEAD + ",degrees_east,-\n" + BODY,
        HEAD + "----,---,----\n" + BODY,
        HEAD + BODY.replace("C,", HEAD + "C,"),
        HEAD + BODY + "Source: EPA, 1987\n* provisional\n",
        HEAD + BODY + ",,\nMeasured at noon,,\n",
    ],
)
def test_what_surrounds_the_rows_is_passed_over(read, text, delimiter):
    assert cells(read(text.replace(",", delimiter))) == TABLE


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_numpy_savetxt(tmp_path, delimiter):
    values = np.random.default_rng(0).normal(size=(6, 3))
    np.savetxt(tmp_path / "t", values, delimiter=delimiter, header="a b\nx y v", footer="the end")
    assert cells(bi.read_table(tmp_path / "t")) == dict(zip("xyv", values.T.tolist(), strict=True))
    np.savetxt(tmp_path / "t", values, delimiter=delimiter)
    with pytest.warns(bi.BayesimgWarning, match="no header"):
        table = bi.read_table(tmp_path / "t")
    assert table[["V1", "V2", "V3"]].to_numpy().tolist() == values.tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"x" "v"\n"a" 1 5\n"b" 2 7\n', {"": ["a", "b"], "x": [1, 2], "v": [5, 7]}),
        ('"v"\n"a" 5\n"b" 7\n', {"": ["a", "b"], "v": [5, 7]}),
        ('"id","v"\n"3","a",5\n"9","b",7\n', {"": [3, 9], "id": ["a", "b"], "v": [5, 7]}),
        ("x\tv\n1\t3\t5\n2\t4\t7\n", {"": [1, 2], "x": [3, 4], "v": [5, 7]}),
        ('"","v"\n"a",5\n"b",7\n', {"": ["a", "b"], "v": [5, 7]}),
        (",0,1\n0,0.5,1.5\n1,2.5,3.5\n", {"": [0, 1], "0": [0.5, 2.5], "1": [1.5, 3.5]}),
        ("site,2019,2020\nA,5,6\nB,7,8\n", {"site": ["A", "B"], "2019": [5, 7], "2020": [6, 8]}),
        ("10m,95%\n1,5\n2,7\n", {"10m": [1, 2], "95%": [5, 7]}),
        ("#,v\n1,5\n2,7\n", {"#": [1, 2], "v": [5, 7]}),
        ("%fat,v\n1,5\n2,7\n", {"%fat": [1, 2], "v": [5, 7]}),
        ("#id,arm\ns1,a\ns2,b\n", {"id": ["s1", "s2"], "arm": ["a", "b"]}),
        ("well,v\n#1,5\n#2,7\n", {"well": ["#1", "#2"], "v": [5, 7]}),
        ("well,v\nA,4\n#1,5\nB,7\n", {"well": ["A", "#1", "B"], "v": [4, 5, 7]}),
        ("x,v\n#N/A,5\n2,7\n", {"x": [None, 2], "v": [5, 7]}),
        ("id,v\ns1,5\ns2,7\ns3,\n", {"id": ["s1", "s2", "s3"], "v": [5, 7, None]}),
        ("id,v\ns1,-\ns2,7\ns3,8\n", {"id": ["s1", "s2", "s3"], "v": [None, 7, 8]}),
        ("v\n1,5\n2\n3,25\n", {"v": [1.5, 2, 3.25]}),
        ("x  v\n1,5 \t2,5\n3,5  4,5\n", {"x": [1.5, 3.5], "v": [2.5, 4.5]}),
        ("| x | v |\n|---|--:|\n| 1 | 5 |\n| 2 | 7 |\n", {"x": [1, 2], "v": [5, 7]}),
        ('v,note\n1,"a\n# b"\n2,c\n', {"v": [1, 2], "note": ["a\n# b", "c"]}),
    ],
)
def test_headers_and_labels(read, text, expected):
    assert cells(read(text)) == expected


@pytest.mark.parametrize(
    ("text", "message", "sites"),
    [
        (HEAD + BODY.replace("B,", "#B,"), "Lines 3 .* comment mark", "ACD"),
        (HEAD + BODY.replace("A,", "# A,"), "Lines 2 .* comment mark", "BCD"),
        (HEAD + ",furlongs,buckets\n" + BODY, "furlongs, buckets.* units", "ABCD"),
        (HEAD + "Station,Easting,Rainfall\n" + BODY, "Station, Easting.* descriptions", "ABCD"),
        ("x,rain\n" + BODY, "row names", "ABCD"),
        (BODY, "no header", "ABCD"),
    ],
)
def test_a_guess_about_the_layout_is_announced(read, text, message, sites):
    with pytest.warns(bi.BayesimgWarning, match=message):
        assert "".join(read(text).iloc[:, 0]) == sites


def test_a_header_of_numbers_alone_is_announced(read):
    with pytest.warns(bi.BayesimgWarning, match="taken for the header"):
        assert cells(read("0,1\n0.5,1.5\n2.5,3.5\n")) == {"0": [0.5, 2.5], "1": [1.5, 3.5]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,rain\nA,1,5\nB,2,5\n", "Line 2"),
        (HEAD + BODY + "E,3\n", "Line 6"),
        (HEAD + BODY + "E\n", "Line 6"),
        ('v,note\n1,"tall\n2,b\n3,c\n', "quote on line 2"),
        ('x,v,note\n1,1,a\n2,2,"\n3,3,"\n', "quote on line 3"),
        ("<html><table>", "web page"),
        ("# nothing\n", "no rows"),
    ],
)
def test_broken_rows_are_refused(read, text, message):
    with pytest.raises(bi.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x;v\n0,5;1.415\n1,25;786\n", [1415, 786]),
        ("x;v\n0,5;1.415\n1,25;2.000\n", [1415, 2000]),
        ("x\tv\n0,5\t1,415\n1,25\t2,5\n", [1.415, 2.5]),
        ("x\tv\n0,5\t1,415\n1,25\t2,125\n", [1.415, 2.125]),
        ("x;v\n1;1,415\n2;2,125\n", [1.415, 2.125]),
        ('x,v\n0.5,"1,415"\n1.25,786\n', [1415, 786]),
        ("x,v\n1,1.415\n2,2\n", [1.415, 2]),
        ("x;v\n0.5;1.415\n2;2.125\n", [1.415, 2.125]),
        ("x;v\n0,5;1.415\n2,5;0.25\n", [1.415, 0.25]),
        ("x;v\n0,5;1\u00a0415 €\n2,5;786 €\n", [1415, 786]),
        ("x,v\n1,12%\n2,7.5%\n", [12, 7.5]),
        ("x,v\n1,1.5D3\n2,2D-1\n", [1500, 0.2]),
        ("x,v\n1,1e5\n2,20\n", [1e5, 20]),
    ],
)
def test_the_file_decides_the_decimal_mark(read, text, expected):
    assert read(text)["v"].tolist() == expected


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("x;v\n1;1.415\n2;786\n", 1.415, 1415),
        ("x,v\n1,1.415\n2,786\n", 1.415, 1415),
        ("x;v\n1;1,415\n2;786\n", 1415, 1.415),
        ('x,v\n1,"1,415"\n2,786\n', 1415, 1.415),
        ("x;y;v\n0.5;0,5;1.415\n2;1;3.125\n", 1.415, 1415),
    ],
)
def test_an_open_decimal_mark_is_refused_on_use_or_named(read, text, point, comma):
    with pytest.raises(bi.InputError, match=r"two ways.*decimal="):
        read_numbers(read(text)["v"])
    assert read(text, decimal=".")["v"][0] == point
    assert read(text, decimal=",")["v"][0] == comma


def test_semicolons_put_a_lone_point_in_doubt(read):
    with pytest.warns(bi.BayesimgWarning, match=r"1\.415 is read with a decimal point"):
        assert read("x;v\n1;1.415\n2;2.125\n")["v"].tolist() == [1.415, 2.125]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("v", ["9007199254740993", None, "9007199254740992"]),
        ("v", ["123456789012345678901", "123456789012345678902"]),
        ("v", ["02134", "02134", "10001"]),
        ("v", ["01", "1", "01"]),
        ("v", ["12E3", "12E4", "1205"]),
        ("v", ["1e1", "10"]),
        ("id", ["1e5", "2e5"]),
        ("id", ["1.1", "1.10"]),
        ("dose", ["10 mg", "20 mg", "10 mg", "20 mg"]),
        ("country", ["NA", "ZA", None]),
        ("ion", ["Na", "K", "Ca"]),
    ],
)
def test_codes_keep_their_spelling(read, name, values):
    text = f"x,{name}\n" + "".join(f"0.5,{value or ''}\n" for value in values)
    assert cells(read(text))[name] == values


def test_na_is_missing_unless_quoted(read):
    assert cells(read("x,arm\n1,AD\n2,NA\n3,HC\n"))["arm"] == ["AD", None, "HC"]
    assert cells(read('"x","arm"\n1,"AD"\n2,"NA"\n3,NA\n'))["arm"] == ["AD", "NA", None]
    assert cells(read('"x","arm"\n"1","AD"\n"2","NA"\n'))["arm"] == ["AD", None]


def test_spellings_that_look_alike_are_one(read):
    table = read('id,site\n="007",Köln\n="012",Ko\u0308ln\n')
    assert cells(table) == {"id": ["007", "012"], "site": ["Köln", "Köln"]}


def test_ids_that_excel_shortened_are_reported(read):
    with pytest.warns(bi.BayesimgWarning, match=r"1\.23E\+15.*may now be equal"):
        assert read("id,v\n1.23E+15,1\n1.23E+15,2\n")["id"][0] == "1.23E+15"


@pytest.mark.parametrize(
    "closing",
    [
        "Total,4.5,4313",
        "TOTAL:,,4313",
        ",Sum,4313",
        "Total,,9999",
        "Mean,1.1,1078",
        "Total rainfall,,4313",
        "Yhteensä,4.5,4313",
        ",4.5,4313",
        ",,4313",
        "N,4,4\nMean,1.13,1078.25\nSD,2.78,287.2\nSource: EPA",
        "Max,4.5,1415",
    ],
)
def test_closing_statistics_are_left_out(read, closing):
    with pytest.warns(bi.BayesimgWarning, match="left out: line 6"):
        table = read(HEAD + BODY + closing)
    assert cells(table) == TABLE
    assert table["rain"].dtype == np.int64


@pytest.mark.parametrize(
    "body",
    [
        "Total,4.5,4313\n" + BODY,
        BODY.replace("C,", "Subtotal,-0.75,2201\nC,") + "Subtotal,5.25,2112\nTotal,4.5,4313",
        BODY.replace("C,", "North total,,2201\nC,") + "South total,,2112\nGrand total,,4313",
    ],
)
def test_subtotals_and_an_opening_total_are_left_out(read, body):
    with pytest.warns(bi.BayesimgWarning, match="left out"):
        assert cells(read(HEAD + body)) == TABLE


@pytest.mark.parametrize("site", ["Total Creek", "Max", "SD", "Mean Valley", "All Saints", ""])
def test_a_site_with_an_unlucky_name_stays(read, site):
    assert read(HEAD + BODY + f"{site},2.5,1415")["rain"].tolist() == [*TABLE["rain"], 1415]


def test_a_total_that_is_none_stays_with_a_warning(read):
    with pytest.warns(bi.BayesimgWarning, match="'Total'.*kept"):
        assert len(read(HEAD + BODY + "Total,2.5,1000")) == 5


def test_a_category_called_total_stays(read):
    text = "id,side,v\n1,left,2\n1,right,3\n1,total,5\n2,left,4\n2,right,4\n2,total,8\n"
    assert read(text)["v"].tolist() == [2, 3, 5, 4, 4, 8]


def test_clean_tables_come_back_whole_and_in_silence(read):
    rng = np.random.default_rng(0)
    for _ in range(300):
        count = rng.integers(4, 30)
        columns = {
            "id": [f"s{number}" for number in range(count)],
            "number": np.arange(count) + 1,
            "sex": rng.choice(["m", "f"], count),
            "smokes": rng.choice(["y", "n"], count),
            "rating": rng.choice(["low", "average", "high"], count),
            "flag": rng.integers(0, 2, count),
            "visits": rng.poisson(1, count),
            "age": rng.integers(18, 90, count),
            "z": rng.normal(size=count).round(rng.integers(1, 6)),
            "rain": (rng.exponential(20, count) * (rng.random(count) < 0.4)).round(1),
            "score": np.where(rng.random(count) < 0.2, np.nan, rng.random(count)),
        }
        table = pd.DataFrame(columns)[rng.permutation([*columns])[: rng.integers(2, 8)]]
        delimiter = rng.choice([*",;\t"])
        text = table.to_csv(index=False, sep=delimiter, decimal="," if delimiter == ";" else ".")
        assert cells(read(text)) == cells(table), text
