"""Who is analysed, who counts as independent, and the degrees of freedom that follow."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesimg as bi

MODELS = [bi.ImageRegression, bi.AdaptiveRegression]
PAIRS = pd.DataFrame({"who": np.repeat([*"abcdefghijkl"], 2), "cond": ["x", "y"] * 12})


def noise(count, names=None, seed=0):
    return bi.Images(np.random.default_rng(seed).normal(size=(count, 8, 8)), subjects=names)


@pytest.mark.parametrize("model", MODELS)
def test_missing_covariates_are_left_out_only_when_asked(model, tmp_path):
    images = noise(16, [f"sub-{n}" for n in range(16)])
    table = pd.DataFrame({"id": range(16), "age": np.arange(16.0) ** 2, "sex": [*"fm"] * 8})
    table.loc[3, "age"], table.loc[8, "sex"], table["unused"] = np.nan, " ", np.nan
    with pytest.raises(bi.InputError, match=r"'age' is missing for sub-3.*drop_missing=True"):
        model(images, "~ age + sex", table)
    fit = model(images, "~ age + sex", table[::-1], drop_missing=True).fit()
    kept = np.delete(np.arange(16), [3, 8])
    rest = bi.Images(images.values[kept].reshape(14, 8, 8))
    expected = model(rest, "~ age + sex", table.iloc[kept]).fit()
    np.testing.assert_allclose(fit.estimate, expected.estimate)
    np.testing.assert_allclose(fit.se, expected.se)
    fit.save(tmp_path / "fit.nc")
    for each in (fit, bi.load_fit(tmp_path / "fit.nc")):
        assert "2 for missing covariates: sub-3 (age), sub-8 (sex)" in each.summary()
        assert each.model.pairing["missing"][[2, 3, 8]].tolist() == ["", "age", "sex"]


def test_the_thalamus_lacks_two_ages(shared):
    folder = shared / "data/thalamus"
    images = bi.load_images(folder / "*hemi-L_thickness*", surface=folder / "hemi-L.surf.gii")
    table = bi.read_table(folder / "participants.tsv")
    model = bi.AdaptiveRegression(images, "~ C(group) + age", table[::-1], drop_missing=True)
    known = table.dropna()
    assert (len(model.images), model.design["age"].tolist()) == (136, known["age"].tolist())
    assert [name[:7] for name in model.images.subjects] == known["participant_id"].tolist()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("column", ["participant_id", "Subject", "ID", "RID"])
def test_repeated_ids_need_groups(model, column):
    table = PAIRS.rename(columns={"who": column})
    for data in (table, table.set_index(column)):
        with pytest.raises(bi.InputError, match=f"24 images are of 12 people.*groups='{column}'"):
            model(noise(24), "~ cond", data)
    assert len(model(noise(24), "~ cond", table, independent=True).images) == 24


@pytest.mark.parametrize(
    "pattern", ["sub-{}_run-{}.nii", "swsub-{}/con_000{}.nii", "ses-{1}/P{0}.nii", "sub-{}.nii[{}]"]
)
def test_names_alone_show_repeats(pattern):
    images = noise(24, [pattern.format(n // 2, n % 2) for n in range(24)])
    design = np.column_stack([np.ones(24), np.arange(24) // 12])
    for make in (bi.MeanImage, *(lambda images, m=m: m(images, design) for m in MODELS)):
        with pytest.raises(bi.InputError, match=r"of 12 people.*groups"):
            make(images)


@pytest.mark.parametrize(
    "pattern",
    ["sub-01_run-{2}.nii", "sub-{2}_ses-{1}.nii", "group{1}.nii[{0}]", "sub-00{1}_S_{2}"],
)
def test_names_of_one_person_or_of_many_are_no_repeats(pattern):
    names = [pattern.format(n // 2, n % 2, n) for n in range(24)]
    assert len(bi.MeanImage(noise(24, names)).images) == 24


def test_other_repeating_labels_are_not_people():
    table = pd.DataFrame({"patient": [0, 1] * 12, "site_id": np.arange(24) // 6})
    assert len(bi.AdaptiveRegression(noise(24), "~ patient + C(site_id)", table).terms) == 5


def test_numbers_that_start_again_in_each_group_are_one_person_only_if_the_images_say_so():
    names = [f"{group}/sub-{n}.nii" for group in ("ill", "well") for n in range(12)]
    table = pd.DataFrame({"subject": [*range(12)] * 2, "group": ["ill"] * 12 + ["well"] * 12})
    apart = noise(24, names)
    own = np.tile(noise(12, seed=1).values, (2, 1))
    alike = bi.Images((apart.values + own).reshape(24, 8, 8), subjects=names)
    for make in (bi.MeanImage, lambda images: bi.ImageRegression(images, "~ group", table)):
        assert len(make(apart).images) == 24
        with pytest.raises(bi.InputError, match="of 12 people"):
            make(alike)


def test_groups_must_not_split_a_person():
    table = PAIRS.rename(columns={"who": "subject"}).assign(batch=np.arange(24) % 12)
    with pytest.raises(bi.InputError, match="groups='subject'"):
        bi.AdaptiveRegression(noise(24), "~ cond", table, groups="batch")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("term", ["who", "C(who, contr.helmert)", "0 + who", "matrix"])
def test_a_term_for_each_person_is_refused_however_it_is_coded(model, term):
    matrix = np.column_stack([np.tile([1, -1], 12), np.eye(12).repeat(2, axis=0)])
    design = (matrix,) if term == "matrix" else (f"~ {term} + cond", PAIRS)
    with pytest.raises(bi.InputError, match=r"each of 12 small sets.*groups"):
        model(noise(24), *design, independent=True)


def test_groups_give_the_paired_t_test():
    own = 3 * noise(12, seed=1).values.repeat(2, axis=0)
    values = noise(24).values + own
    images = bi.Images(values.reshape(24, 8, 8))
    fit = bi.AdaptiveRegression(images, "~ cond", PAIRS, 0, groups="who").fit()
    t = stats.ttest_rel(values[1::2], values[::2]).statistic
    expected = 2 * stats.t.sf(np.abs(t) * np.sqrt(11 / 12), 11)  # HC3 has n - 1 once more
    np.testing.assert_allclose(fit.test(correction="none").p.values.ravel(), expected, rtol=1e-5)


@pytest.mark.parametrize("formula", ["~ 1", "~ a", "~ a + b"])
def test_a_voxel_with_gaps_is_tested_as_if_only_its_subjects_were_there(formula):
    values = noise(40).values.reshape(40, 8, 8).copy()
    values[14:, :4] = np.nan
    table = pd.DataFrame({"a": np.arange(40) % 2, "b": np.arange(40) // 2 % 2})
    whole = bi.AdaptiveRegression(bi.Images(values), formula, table, 0).fit()
    few = bi.AdaptiveRegression(bi.Images(values[:14]), formula, table[:14], 0).fit()
    ours, theirs = (fit.test(correction="bonferroni") for fit in (whole, few))
    np.testing.assert_allclose(ours.p[:4], theirs.p[:4])
    np.testing.assert_allclose(ours.corrected_p[:4], theirs.corrected_p[:4])
    ours, theirs = (fit.band(method="pointwise").upper[:, :4] for fit in (whole, few))
    np.testing.assert_allclose(ours, theirs)


def test_p_values_hold_where_one_group_is_nearly_missing():
    group = np.arange(60) % 2
    values = np.random.default_rng(0).normal(size=(60, 100, 100))
    values[(group == 1) & (np.arange(60) > 6)] += np.where(np.arange(100) < 90, np.nan, 0)[:, None]
    fit = bi.AdaptiveRegression(bi.Images(values), "~ g", {"g": group}, 0).fit()
    assert (fit.test(correction="none").p[:90] < 0.001).mean() < 0.002


def test_a_splines_pointwise_interval_widens_where_subjects_are_missing():
    values = noise(40).values.reshape(40, 8, 8).copy()
    values[8:, :4] = np.nan
    fit = bi.MeanImage(bi.Images(values), loss="squared").fit()
    ratio = (fit.band(method="pointwise").se / fit.se)[0]
    np.testing.assert_allclose(ratio[:4], stats.t.ppf(0.975, 7) / stats.t.ppf(0.975, 39))
    np.testing.assert_allclose(ratio[4:], 1)


@pytest.mark.parametrize("formula", [None, "~ 0 + age + const"])
def test_a_column_of_ones_is_the_intercept_under_any_name(formula):
    table = pd.DataFrame({"age": np.arange(20.0), "const": 1})
    images = bi.Images(5 + noise(20).values.reshape(20, 8, 8))
    fit = bi.AdaptiveRegression(images, *((formula, table) if formula else (table,))).fit()
    expected = bi.AdaptiveRegression(images, "~ age", table).fit().test(correction="none")
    np.testing.assert_allclose(fit.test(correction="none").p, expected.p, rtol=1e-6)


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int8", "int32", "int64", "float16", "str"])
def test_formulas_compute_in_double_precision(dtype):
    age, years = np.arange(60, 120, 3), np.arange(20) % 13 + 8
    table = pd.DataFrame({"age": age, "years": years}).astype(dtype)
    formula = "~ I(age**11 / 1e20) + age:years + I(abs_ - age)"
    model = bi.AdaptiveRegression(noise(20), formula, table.assign(abs_=table["years"]), 0)
    expected = [age**0, age.astype(float) ** 11 / 1e20, years - age, age * years]
    np.testing.assert_allclose(model.design.T, expected)
    fit = model.fit()
    np.testing.assert_allclose(fit.predict(table.assign(abs_=table["years"])), fit.predict())


def test_flags_add_up_and_codes_stay_whole():
    codes = np.repeat([10**17 + 1, 10**17 + 2], 10)
    table = pd.DataFrame({"a": np.arange(20) % 2 > 0, "b": np.arange(20) % 3 > 0, "site": codes})
    design = bi.AdaptiveRegression(noise(20), "~ I(a + b) + C(site)", table).design
    assert design["I(a + b)"].tolist() == (1 * table["a"] + 1 * table["b"]).tolist()
    assert design[f"C(site)[T.{10**17 + 2}]"].tolist() == [0] * 10 + [1] * 10
    with pytest.raises(bi.InputError, match=r"may be codes. Write C\(site\)"):
        bi.AdaptiveRegression(noise(20), "~ site", {"site": ["01", "02", "03", "04"] * 5})


def test_exposures_go_through_the_number_reader():
    counts = bi.Images(np.random.default_rng(0).poisson(30, (12, 3, 3)))
    days = 1000.5 + 300 * np.arange(12)
    fits = [
        bi.AdaptiveRegression(counts, "~ 1", {"t": given}, family="poisson", exposure="t").fit()
        for given in (days, [f"{day:,}" for day in days])
    ]
    np.testing.assert_array_equal(fits[0].estimate, fits[1].estimate)


def test_repeats_under_an_unknown_name_are_known_by_their_values_or_their_images():
    table = pd.DataFrame({"x": np.arange(36) // 18, "kode": np.arange(36) // 3})
    effect = np.outer(table["x"], 5 * noise(1, seed=2).values)
    apart = bi.Images((noise(36).values + effect).reshape(36, 8, 8))
    assert len(bi.AdaptiveRegression(apart, "~ x", table).images) == 36
    with pytest.raises(bi.InputError, match="groups='kode'"):
        bi.AdaptiveRegression(apart, "~ x", table.assign(kode="sub-" + table["kode"].astype(str)))
    own = noise(12, seed=1).values.repeat(3, axis=0)
    alike = bi.Images((apart.values + own).reshape(36, 8, 8))
    with pytest.warns(bi.BayesimgWarning, match="same 'kode' resemble each other.*groups='kode'"):
        bi.AdaptiveRegression(alike, "~ x", table)


def test_a_code_for_a_missing_covariate_is_no_value():
    ages = list(range(30, 45))
    with pytest.warns(bi.BayesimgWarning, match="'age', -9999 .* taken as missing"):
        model = bi.AdaptiveRegression(
            noise(16), "~ age", {"age": [-9999, *ages]}, drop_missing=True
        )
    assert model.design["age"].tolist() == ages
    with pytest.warns(bi.BayesimgWarning, match="'age', 999 .* used as it is"):
        model = bi.AdaptiveRegression(noise(16), "~ age", {"age": [999, *ages]})
    assert model.design["age"].tolist() == [999, *ages]
