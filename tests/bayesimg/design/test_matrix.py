import numpy as np
import pandas as pd
import pytest

import bayesimg as bi


def model(study, formula, **columns):
    return bi.ImageRegression(study[0], formula, study[1].assign(**columns), penalty=1)


def test_formulas_give_the_expected_columns(study):
    x1, x2, group = (study[1][name].to_numpy() for name in ("x1", "x2", "group"))
    formula = "~ C(group, contr.treatment('b')) + np.exp(x1) + I(`a b` ** 2) + center(x2):x1"
    design = model(study, formula, **{"a b": x2}).design
    expected = [x1**0, group == "a", group == "c", np.exp(x1), x2**2, (x2 - x2.mean()) * x1]
    np.testing.assert_allclose(design.T, expected)


def test_new_subjects_are_coded_as_the_fitted_ones(study):
    fit = model(study, "~ scale(x1) * group + bs(x2, df=3)").fit()
    np.testing.assert_allclose(fit.predict(study[1].iloc[[4, 7]]), fit.predict()[[4, 7]])
    np.testing.assert_allclose(fit.predict(study[1].iloc[4].to_dict())[0], fit.predict()[4])
    for change, message in [
        ({"group": "z"}, "z"),
        ({"x1": "old"}, "numbers"),
        ({"x1": None}, "x1"),
    ]:
        with pytest.raises(bi.InputError, match=message):
            fit.predict(study[1].assign(**change))


def test_a_matrix_is_used_as_it_is(study):
    by_formula = model(study, "~ x1")
    fit = bi.ImageRegression(study[0], by_formula.design, penalty=1).fit()
    np.testing.assert_array_equal(fit.estimate, by_formula.fit().estimate)
    np.testing.assert_allclose(fit.predict([1, 2])[0], fit.estimate[0] + 2 * fit.estimate[1])
    np.testing.assert_allclose(fit.predict({"x1": 2, "Intercept": 1}), fit.predict([1, 2]))
    assert bi.ImageRegression(study[0], by_formula.design.values).terms == ("Intercept", "x1")


def test_unused_categories_are_no_terms(study):
    groups = pd.Categorical(study[1]["group"], ["c", "b", "a", "z"])
    assert model(study, "~ g", g=groups).terms == ("Intercept", "g[T.b]", "g[T.a]")


@pytest.mark.parametrize(
    ("formula", "z", "message"),
    [
        ("~ x1 + x2 + z", lambda t: 2 * t.x1, "terms x1, z are collinear"),
        ("~ z", 3.0, "Intercept, z are collinear"),
        ("~ z", "same", "'same' for everyone"),
        ("~ gruop", 0, "no column 'gruop'.*Did you mean 'group'"),
        ("~ z", lambda t: t.x1.mask(t.index.isin([3, 8])), "'z' is missing for 3, 8"),
        ("~ z", lambda t: t.group.mask(t.index == 3), "'z' is missing for 3"),
        ("~ log(z)", np.arange(30), r"'log\(z\)' is missing or not finite for 0"),
        ("~ z", ["u"] + ["v"] * 29, "Category 'u' of 'z' has one subject, 0"),
        ("~ C(z)", [1] * 29 + [2], "of 'z' has one subject, 29"),
        ("~ z", [0] * 29 + [1], "terms z rest on subject 29 alone"),
        ("~ z", [*map(str, range(29)), "old"], "'z' holds numbers.*'old'"),
        ("y ~ x1", 0, "images are the response"),
        ("~ x1 +* x2", 0, "Cannot read the formula"),
        ("~ x1 | x2", 0, "Cannot read the formula"),
        ("~ 0", 0, "no terms"),
        ("~ I(x1.to_csv('written'))", 0, "uses more"),
        ("~ I(open('written', 'w'))", 0, "uses more"),
        ("~ np.save('written', x1)", 0, "uses more"),
        ("~ {[v for v in x1]}", 0, "uses more"),
    ],
)
def test_bad_designs_are_named(study, formula, z, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(bi.InputError, match=message):
        model(study, formula, z=z)
    assert not list(tmp_path.iterdir())


def test_rows_must_match_the_images(study):
    with pytest.raises(bi.InputError, match="29 rows but there are 30 images"):
        bi.ImageRegression(study[0], "~ x1", study[1][1:])
    with pytest.raises(bi.InputError, match=r"shape \(2, 30\)"):
        bi.ImageRegression(study[0], np.ones((2, 30)))
