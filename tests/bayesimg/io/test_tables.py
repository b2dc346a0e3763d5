import pandas as pd
import pytest

import bayesimg as bi
from bayesimg.io.matching import match_rows
from bayesimg.io.tables import read_table

FILES = [f"sub-{number}_con.nii.gz" for number in ("1", "02", "10", "11")]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("age,site\n1.5,Köln\nNA,None\n", "utf-8"),
        ("age, site\r\n\r\n1.5 , Köln\r\n,None\r\n,\r\n", "utf-8-sig"),
        ("age\tsite\r1.5\tKöln\rn/a\tNone", "utf-16"),
        ("age;site\n1,5;Köln\n;None\n", "utf-8"),
        ('"age"  "site"\n1.5 Köln\nNA None\n', "utf-8"),
    ],
)
def test_tables_read_alike(tmp_path, text, encoding):
    (tmp_path / "t.txt").write_bytes(text.encode(encoding))
    table = read_table(tmp_path / "t.txt").fillna(-1)
    assert table.to_dict("list") == {"age": [1.5, -1], "site": ["Köln", "None"]}


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "Save it as"), (b"a,b\n", "no rows"), (b"a,b\n1,2,3", "Line 2"), (b"a\n\xf6", "UTF-8")],
)
def test_unreadable_tables(tmp_path, content, message):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(bi.InputError, match=message):
        read_table(tmp_path / "t.csv")


@pytest.mark.parametrize("ids", [["sub-10", "sub-01", "sub-11", "sub-2"], [10, 1, 11, 2]])
def test_ids_decide_the_order(ids):
    table, how = match_rows(pd.DataFrame({"id": ids, "age": [30, 10, 40, 20]}), FILES, ["age"])
    assert (table["age"].tolist(), how) == ([10, 20, 30, 40], "by id")


def test_a_measurement_is_not_taken_for_an_id():
    assert match_rows(pd.DataFrame({"score": [10, 1, 11, 2]}), FILES, [])[1] == "by order"


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        ([1, 2, 10, 12], "no image for 12; no row for sub-11_con"),
        ([1, 2, 10, 10], "several rows for sub-10_con"),
        ([1, 2, 10, 11, 12], "no image for 12"),
    ],
)
def test_mismatches_are_named(ids, message):
    with pytest.raises(bi.InputError, match=message):
        match_rows(pd.DataFrame({"subject": ids}), FILES, [])
