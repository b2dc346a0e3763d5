"""Non-linear hypotheses, against closed forms and differences."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from bayesimg import InputError
from bayesimg.design.expressions import FUNCTIONS
from bayesimg.design.formulas import named_contrasts
from bayesimg.design.hypotheses import parse_hypothesis

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TERMS = ("a", "b", "c")
BETA = np.random.default_rng(0).uniform(0.1, 0.9, (3, 7))
A, B, C = BETA


def stacked(*slopes):
    return np.transpose(np.broadcast_arrays(*slopes, A)[:-1])


@pytest.mark.parametrize(
    ("text", "function", "value", "slopes"),
    [
        ("a / b", lambda b: b["a"] / b["b"], A / B, (1 / B, -A / B**2, 0)),
        ("a * b - c", lambda b: b["a"] * b["b"] - b["c"], A * B - C, (B, A, -1)),
        ("exp(a) - 1", lambda b: np.exp(b["a"]) - 1, np.expm1(A), (np.exp(A), 0, 0)),
        (
            "log(a) - log(b)",
            lambda b: np.log(b["a"]) - np.log(b["b"]),
            np.log(A / B),
            (1 / A, -1 / B, 0),
        ),
        ("(a - 1) ** 2", lambda b: (b["a"] - 1) ** 2, (A - 1) ** 2, (2 * A - 2, 0, 0)),
        ("a ** c", lambda b: b["a"] ** b["c"], A**C, (C * A ** (C - 1), 0, A**C * np.log(A))),
        (
            "-b / (2 * c)",
            lambda b: -b["b"] / (np.float64(2) * b["c"]),
            -B / (2 * C),
            (0, -0.5 / C, B / (2 * C**2)),
        ),
        ("a - 0.5", lambda b: +b["a"] - 0.5, A - 0.5, (1, 0, 0)),
    ],
)
def test_values_and_jacobians_are_the_closed_forms(text, function, value, slopes):
    for contrast in (text, function):
        hypothesis = pickle.loads(pickle.dumps(parse_hypothesis((contrast,), TERMS)))
        values, jacobian = hypothesis.at(BETA)
        assert hypothesis.names == [text]
        assert hypothesis.rows is None
        assert_allclose(values[:, 0], value, rtol=1e-13)
        assert_allclose(jacobian[:, 0], stacked(*slopes), rtol=1e-13)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_functions_slopes_are_its_differences(name):
    function = getattr(np, name, None) or getattr(special, name)
    used = TERMS[: function.nin]
    values, jacobian = parse_hypothesis((f"{name}({', '.join(used)})",), TERMS).at(BETA)
    assert_allclose(values[:, 0], function(*BETA[: len(used)]))
    for term, step in enumerate(1e-6 * np.eye(3)[..., None]):
        above, below = (function(*moved[: len(used)]) for moved in (BETA + step, BETA - step))
        assert_allclose(jacobian[:, 0, term], (above - below) / 2e-6, atol=1e-7)


def test_linear_contrasts_keep_their_weights_and_names():
    contrasts = ("a-b/2", {"c": 2}, [1, 1, 0], "b = c", "`a`")
    rows, names = named_contrasts(contrasts, {}, TERMS)
    hypothesis = parse_hypothesis(contrasts, TERMS)
    values, jacobian = hypothesis.at(BETA)
    assert hypothesis.names == names
    assert_array_equal(hypothesis.rows, rows)
    assert_allclose(values, (rows @ BETA).T)
    assert_array_equal(jacobian, np.broadcast_to(rows, (7, 5, 3)))


def test_a_weighted_sum_is_linear_however_it_is_written():
    hypothesis = parse_hypothesis(("sqrt(4) * a + 1 - 1", lambda b: (b["b"] - b["c"]) / 2), TERMS)
    assert hypothesis.names == ["2 * a", "0.5 * b - 0.5 * c"]
    assert_array_equal(hypothesis.rows, [[2, 0, 0], [0, 0.5, -0.5]])


def test_a_chain_of_equations_is_several_contrasts():
    assert parse_hypothesis(("a = b = c",), TERMS).names == ["a - b", "b - c"]
    assert parse_hypothesis(("a / b = c = 0",), TERMS).names == ["a / b - c", "c"]
    with pytest.raises(InputError, match="Cannot read"):
        named_contrasts(("a = b = c",), {}, TERMS)


def test_several_contrasts_of_any_kinds_keep_their_order():
    hypothesis = parse_hypothesis(("c", lambda b: [b["a"] * b["b"], b["b"]]), TERMS)
    assert hypothesis.names == ["c", "a * b", "b"]
    assert hypothesis.rows is None
    assert_allclose(hypothesis.at(BETA)[0], stacked(C, A * B, B))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a^2 + b", A**2 + B),
        ("-a**2", -(A**2)),
        ("a ** -1", 1 / A),
        ("a * -b", -A * B),
        ("a / b = 1", A / B - 1),
        (" a/b == c\n", A / B - C),
        ("a / b = 0", A / B),
        ("np.exp(a) / ln(b)", np.exp(A) / np.log(B)),
        ("1e-3 * a / b", A / B / 1000),
    ],
)
def test_text_is_read_as_people_write_it(text, value):
    assert_allclose(parse_hypothesis((text,), TERMS).at(BETA)[0][:, 0], value)


@pytest.mark.parametrize(
    ("terms", "text", "value"),
    [
        (("group[T.b]", "age", "group[T.b]:age"), "group[T.b]:age / group[T.b] * age", C / A * B),
        (("x", "I(x ** 2)", "log(x)"), "-x / (2 * I(x ** 2)) + log(x)", C - A / (2 * B)),
        (("body mass", "exp", "lambda"), "exp(exp) * `body mass` / lambda", np.exp(B) * A / C),
    ],
)
def test_terms_may_have_any_names(terms, text, value):
    hypothesis = parse_hypothesis((text,), terms)
    assert_allclose(hypothesis.at(BETA)[0][:, 0], value)
    assert hypothesis.names == [text.replace("`", "")]


def test_a_function_may_be_written_in_pytensor():
    import pytensor.tensor as pt

    def written(b):
        return pt.log(2) / b["a"] + pt.sigmoid(b["b"]) * pt.sqr(b["c"]), pt.softplus(b["a"])

    values, jacobian = parse_hypothesis((written,), TERMS).at(BETA)
    p = special.expit(B)
    assert_allclose(values, stacked(np.log(2) / A + p * C**2, np.log1p(np.exp(A))))
    assert_allclose(jacobian[:, 0], stacked(-np.log(2) / A**2, p * (1 - p) * C**2, 2 * p * C))


def test_only_the_undefined_contrast_is_nan():
    beta = np.array([[1, -1, 0, np.nan], [0, 2, 2, 2], [3, 3, 3, 3]])
    contrasts = ("a / b", "log(a)", "sqrt(a)", "abs(a)", "exp(-c / b)", "c")
    values, jacobian = parse_hypothesis(contrasts, TERMS).at(beta)
    undefined = [[1, 0, 0, 0, 1, 0], [0, 1, 1, 0, 0, 0], [0, 1, 1, 1, 0, 0], [1, 1, 1, 1, 0, 0]]
    assert_array_equal(np.isnan(values), undefined)
    assert_array_equal(np.isnan(jacobian), np.repeat(np.array(undefined)[..., None], 3, axis=2))


@pytest.mark.parametrize(
    ("contrasts", "message"),
    [
        (("height",), "Cannot read the contrast 'height': there is no term height.* a, b, c"),
        (("a / bb",), "no term bb"),
        (("lgo(a)",), "lgo is not among the functions exp"),
        (("log(a, 2)",), "log takes one argument"),
        (("a / (b",), "Cannot read"),
        (("a > b",), "Cannot read"),
        (("a >= b",), "Cannot read"),
        (("a != b",), "Cannot read"),
        (("a, b",), "Cannot read"),
        (("a.real",), "Cannot read"),
        (("print('a')",), "print is not among"),
        (("",), "Cannot read"),
        (("a - a",), "not all zero"),
        (("exp(1)",), "constant or undefined"),
        (("a / 0",), "constant or undefined"),
        (({"d": 1},), "no term d"),
        (("a/b", "a / b"), "distinct names"),
        ((), "one or more"),
        ((lambda b: b["d"],), "KeyError.*a, b, c"),
        ((lambda b, x: b["a"],), "one argument b"),
        ((lambda b: math.exp(b["a"]),), "functions from NumPy"),
        ((lambda b: b["a"] if b["b"] else b["c"],), "function failed"),
        ((lambda b: np.floor(b["a"]),), "function failed"),
        ((lambda b: b["a"] * np.ones(2),), "function failed"),
        ((lambda b: None,), "function failed"),
        ((lambda b: 1,), "constant or undefined"),
    ],
)
def test_bad_contrasts_are_explained(contrasts, message):
    with pytest.raises(InputError, match=message):
        parse_hypothesis(contrasts, TERMS)


def test_text_and_numpy_functions_do_not_import_pytensor():
    code = (
        "import sys, numpy as np; from bayesimg.design.hypotheses import parse_hypothesis\n"
        "parse_hypothesis(('a / b', lambda b: np.exp(b['a'])), ['a', 'b']).at(np.ones((2, 1)))\n"
        "assert not {'pymc', 'pytensor'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
