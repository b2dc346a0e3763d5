from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import bayesimg as bi
from bayesimg.io.numbers import looks_numeric, read_numbers

NAN = float("nan")


@pytest.mark.parametrize(
    ("cells", "dtype", "expected"),
    [
        ([200, 100], "uint8", [200, 100]),
        ([100, None], "Int8", [100, NAN]),
        ([0.5, 300], "float16", [0.5, 300]),
        ([True, None, False], "boolean", [1, NAN, 0]),
        ([Decimal("1.415"), None, 2, "3.5", True], object, [1.415, NAN, 2, 3.5, 1]),
        ([1.415, None, 786], "category", [1.415, NAN, 786]),
        (["2", None, "10"], "category", [2, NAN, 10]),
        (["2.5", None, " NA", "-", "1.415"], "string", [2.5, NAN, NAN, NAN, 1.415]),
        ([], object, []),
    ],
)
def test_any_type_becomes_float64(cells, dtype, expected):
    column = pd.Series(cells, range(5, 5 + len(cells)), dtype, "z")
    wanted = pd.Series(expected, column.index, float, "z")
    pd.testing.assert_series_equal(read_numbers(column), wanted, check_exact=True)


@pytest.mark.parametrize(
    "written",
    [
        {"1,234": 1234, "1,234,567": 1234567},
        {"1,234": 1234, "0.5": 0.5},
        {"1,234": 1.234, "0,125": 0.125},
        {"1.234": 1234, "2.345,5": 2345.5},
        {"1 234": 1234, "12\u202f345,5": 12345.5},
        {"1'234.5": 1234.5, "2\u2019000": 2000},
        {"12,34,567": 1234567, "1,000": 1000},
        {"12%": 12, "7.5 %": 7.5, "0": 0},
        {"$1,200.50": 1200.5, "-$3": -3, "($4.00)": -4, "$(5)": -5},
        {"\u22122.5": -2.5, "+3": 3, "4-": -4, ".5": 0.5},
        {"1D3": 1000, "2.500d-01": 0.25},
        {"1,250E+03": 1250},
        {"70 kg": 70, "81,5kg": 81.5},
        {"91.4°W": -91.4, "3° E": 3},
        {"-Inf": -np.inf, "1": 1},
    ],
)
def test_numbers_as_people_write_them(written):
    assert read_numbers(pd.Series([*written])).tolist() == [*written.values()]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "2", "old"], "holds numbers.*'old'"),
        (["a", "b"], "must hold numbers"),
        (["1,234", "786"], "'1,234' is 1234 or 1.234"),
        (["1.415", "786"], "'1.415' is 1.415 or 1415"),
        (["1.5", "2,5"], "one way"),
        (["5 mm", "2 cm"], "different units"),
        (["5%", "0.2"], "different units"),
        (["<0.5", "2"], "A limit"),
        (["5k", "2"], "'5k'"),
        (["1 2", "1_000", "1,23,4", "--1"], "'1 2', '1_000', '1,23,4', '--1'"),
        (["01.02.2024"], "a date"),
        (pd.to_datetime(["2024-02-01"]), "a date"),
        (pd.to_timedelta([3], "D"), "a date"),
        ([1j], "1j"),
    ],
)
def test_what_is_not_one_number_is_refused(cells, message):
    with pytest.raises(bi.InputError, match=f"Column 'z' .*{message}"):
        read_numbers(pd.Series(cells, name="z"))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "2", "old", None, None], True),
        (["1,234", "786"], True),
        (["<0.5"] * 5 + ["1", "2", "3"], True),
        (["70 kg", "81 kg"], True),
        ([1, 2], True),
        (["10 mg", "20 mg"] * 2, False),
        (["<65", ">=65"], False),
        (["a", "b", "1"], False),
        (["12E3", "12E4"], False),
        (["9007199254740993", "9007199254740992"], False),
        (pd.Categorical(["1", "2"]), False),
        ([True, False, None], False),
        ([None], False),
    ],
)
def test_numbers_are_told_from_categories(cells, expected):
    assert looks_numeric(pd.Series(cells)) is expected
