import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesimg as bi
from bayesimg.design.matching.rows import match_rows
from tests import naming

FILES = [f"sub-{number}_con.nii.gz" for number in ("1", "02", "10", "11")]
PEOPLE = range(1, 13)


def paired(names, match=None, **columns):
    """The row of each name. Every row differs from every other in a column that is used."""
    table = pd.DataFrame(columns)
    return match_rows(table.assign(y=np.arange(len(table)) / 7), names, ["y"], match).rows


def outcome(study):
    try:
        rows = match_rows(study.table, study.names, ["y"]).rows
    except bi.InputError:
        return "refused"
    return "right" if study.table["y"].iloc[rows].tolist() == study.truth else "wrong"


@settings(max_examples=300)
@given(st.integers(0, 2**32), st.sampled_from([None, None, *naming.FAULTS]))
def test_a_pairing_is_right_or_refused_and_a_faulty_table_is_refused(seed, fault):
    allowed = ["refused"] if fault else ["right", "refused"]
    assert outcome(naming.study(seed, fault)) in allowed


def test_sound_studies_are_seldom_refused():
    assert [outcome(naming.study(seed)) for seed in range(150)].count("right") >= 147


@pytest.mark.parametrize("column", ["id", "Proband", "whatever"])
@pytest.mark.parametrize(
    "ids",
    [
        ["sub-10", "sub-01", "sub-11", "sub-2"],
        [10, 1, 11, 2],
        [10.0, 1.0, 11.0, 2.0],
        ["010", "001", "011", "002"],
        ["P10", "P1", "P11", "P2"],
        [rf"D:\scans\sub-{n}_con.nii" for n in ("10", "1", "11", "02")],
        [f"raw/sub-{n}_T1w.nii" for n in (10, 1, 11, 2)],
    ],
)
def test_ids_decide_the_order(column, ids):
    assert paired(FILES, **{column: ids}) == [1, 3, 0, 2]


@pytest.mark.parametrize(
    ("names", "ids"),
    [
        (["a/scan.nii", "b/scan.nii", "c/scan.nii"], [f"/data/{x}/scan.nii.gz" for x in "cba"]),
        (["joann.nii", "ann.nii", "anna.nii"], ["Anna", "Ann", "JoAnn"]),
        (["swann.nii", "swbob.nii", "swcy.nii"], ["cy", "bob", "ann"]),
        (["sub-NDARINV1A.nii", "sub-NDARINV1AB.nii"], ["NDAR_INV1AB", "NDAR_INV1A"]),
        (["s1.nii", "s01.nii", "s001.nii"], ["s001", "s01", "s1"]),
        (["12_ses-1.nii", "12b_ses-1.nii", "1_ses-1.nii"], ["1", "12b", "12"]),
        ([f"sub-{n}_to_sub-2.nii" for n in (1, 2, 3)], ["sub-3", "sub-2", "sub-1"]),
        (["AD/P1.nii", "CN/C1.nii", "CN/C2_redo.nii"], ["C2", "C1", "P1"]),
        (["Mu\u0308ller.nii", "Li.nii", "ONeil.nii"], ["O'Neil", "Li", "Müller"]),
        ([1001, 1002, 1003], [1003, 1002, 1001]),
    ],
)
def test_awkward_ids(names, ids):
    assert paired(names, subject=ids) == list(range(len(ids)))[::-1]


@pytest.mark.parametrize("column", ["score", "age", "Unnamed: 0"])
def test_a_measurement_or_a_row_number_is_no_id(column):
    numbers = [0, 1, 2, 3] if column == "Unnamed: 0" else [4, 1, 3, 2]
    assert paired([f"s{n}.nii" for n in (1, 2, 3, 4)], **{column: numbers}) == [0, 1, 2, 3]


def test_a_covariate_that_may_be_the_id_is_left_to_the_user():
    table = pd.DataFrame({"x": [10, 1, 11, 2]})
    with pytest.raises(bi.InputError, match="'x' holds the numbers in the images' names"):
        match_rows(table, FILES, ["x"])
    assert match_rows(table, FILES, ["x"], "x").rows == [1, 3, 0, 2]
    assert match_rows(table, FILES, ["x"], "order").rows == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        ([1, 2, 10, 12], "no image for 12; no row for sub-11_con"),
        ([1, 2, 10, 10], "no row for sub-11_con"),
        ([1, 2, 10, 11, 10], "several rows for sub-10_con"),
        ([21, 22, 23, 24], "no row for sub-1_con"),
        (["ann", "bob", "cy", "di"], "which have other IDs"),
    ],
)
def test_mismatches_are_named(ids, message):
    with pytest.raises(bi.InputError, match=message):
        paired(FILES, subject=ids)


def test_a_name_with_an_id_that_only_ends_like_a_row_has_no_row():
    with pytest.raises(bi.InputError, match="no row for AP3"):
        paired(["P1.nii", "P2.nii", "AP3.nii"], id=["P1", "P2", "P3"])


def test_visits_and_runs_have_their_own_places():
    rows = [(p, s, r) for r in (2, 1) for p in (3, 1, 2) for s in (1, 2)]
    names = [f"sub-{p}/ses-{s}/run-{r}_T1.nii" for p, s, r in sorted(rows)]
    subject, visit, run = zip(*rows, strict=True)
    found = paired(names, subject=subject, visit=visit, run=run)
    assert [rows[row] for row in found] == sorted(rows)
    bare = [f"sub-{p}_{s}_{r}.nii" for p, s, r in rows]
    with pytest.raises(bi.InputError, match="several rows"):
        paired(bare, subject=subject, visit=visit, run=run)


def test_one_visit_of_a_long_table():
    names = [f"sub-{n}_ses-post.nii" for n in (1, 2, 3)]
    assert paired(names, id=[1, 1, 2, 2, 3, 3], session=["pre", "post"] * 3) == [1, 3, 5]
    with pytest.raises(bi.InputError, match="no row for sub-2_ses-post"):
        paired(names, id=[1, 2, 3], session=["post", "pre", "post"])


def test_a_row_does_not_serve_a_visit_that_the_table_lacks():
    names = [f"s{n}_{visit}.nii" for n in (1, 2, 3) for visit in ("pre", "late")]
    with pytest.raises(bi.InputError, match="no row for s1_late"):
        paired(names, id=[1, 2, 3], session=["pre"] * 3)
    assert paired(names, "id", id=[1, 2, 3], session=["pre"] * 3) == [0, 0, 1, 1, 2, 2]


def test_numbers_that_may_mean_something_else():
    names, ids = (
        [f"s{n}_{visit}.nii" for n in range(1, 7) for visit in (1, 2)],
        np.repeat(PEOPLE, 2),
    )
    swapped = np.arange(12) ^ 1
    with pytest.raises(bi.InputError, match="several rows"):
        paired(names, id=ids[:12], treatment=[2, 1] * 6)
    with pytest.warns(bi.BayesimgWarning, match="told apart by 'Messung'"):
        assert paired(names, id=ids[:12], Messung=[2, 1] * 6) == list(swapped)
    assert paired(names, ["id", "treatment"], id=ids[:12], treatment=[2, 1] * 6) == list(swapped)


def test_repeated_ids_never_fall_back_to_order():
    for names in (["s1_a", "s1_b", "s2_a", "s2_b", "s3_a", "s3_b"], [*"abcdef"]):
        with pytest.raises(bi.InputError, match="match='order'"):
            paired(names, id=[1, 1, 2, 2, 3, 3])
        assert paired(names, "order", id=[1, 1, 2, 2, 3, 3]) == [0, 1, 2, 3, 4, 5]


def test_folders_can_contradict_the_order():
    names = [f"{group}s/scan_{letter}.nii" for group in ("control", "patient") for letter in "uv"]
    groups = ["patient", "patient", "control", "control"]
    assert paired(names, group=groups[::-1]) == [0, 1, 2, 3]
    with pytest.raises(bi.InputError, match="by group: several rows"):
        paired(names, group=groups)
    assert match_rows(pd.DataFrame({"group": groups}), names, ["group"]).rows == [2, 3, 0, 1]


def test_folders_of_places_are_no_ids_and_odd_cells_do_no_harm():
    places = ["Ulm", "Bonn", "Kiel", "Jena", "Hof", "Trier"] * 6
    names = [f"{place}/img{n}.nii" for n, place in enumerate(places)]
    assert paired(names, Klinik=places, notes=[["a", "list"]] * 36) == list(range(36))


def test_ids_that_no_name_has_are_silent_only_if_sorted():
    names = ["con_a.nii", "con_b.nii", "con_c.nii"]
    assert paired(names, subject=["X9", "X10", "Y1"]) == [0, 1, 2]
    with pytest.warns(bi.BayesimgWarning, match="not sorted"):
        paired(names, subject=["X10", "X9", "Y1"])


@pytest.mark.parametrize(
    "names",
    [
        [f"all_1.nii[{n}]" for n in range(4)],
        [f"part{n // 2}.nii[{n % 2}]" for n in range(4)],
        [f"image {n}" for n in range(4)],
        range(4),
    ],
)
def test_the_numbers_of_volumes_are_no_ids(names):
    assert paired(list(names), subject=[3, 0, 2, 1]) == [0, 1, 2, 3]


def test_the_volumes_of_a_file_follow_its_rows():
    names = [f"{visit}.nii[{n}]" for visit in ("post", "pre") for n in range(3)]
    assert paired(names, id=[5, 5, 6, 6, 7, 7], visit=["pre", "post"] * 3) == [1, 3, 5, 0, 2, 4]
    names = [f"sub-{person}.nii[{n}]" for person in (1, 2, 3) for n in range(2)]
    assert paired(names, id=[3, 3, 2, 2, 1, 1]) == [4, 5, 2, 3, 0, 1]


def test_bad_match_arguments():
    with pytest.raises(bi.InputError, match="no column 'ID' to match"):
        paired(FILES, "ID", id=[1, 2, 10, 11])
    with pytest.raises(bi.InputError, match="values of 'site', such as north"):
        paired(FILES, ["id", "site"], id=[1, 2, 10, 11], site=["north"] * 4)
    with pytest.raises(bi.InputError, match="no names"):
        paired(range(4), "id", id=[1, 2, 10, 11])


def test_an_effect_of_visit_has_its_sign_and_the_pairing_is_kept(tmp_path):
    rng, rows = np.random.default_rng(0), []
    for person in PEOPLE:
        own = rng.normal(size=(4, 4, 2))
        for visit, change in (("pre", 0), ("post", 1)):
            scan = nib.Nifti1Image(own + rng.normal(change, 0.1, own.shape), np.eye(4))
            nib.save(scan, tmp_path / f"sub-{person:02}_ses-{visit}.nii")
            rows.append((person, visit))
    table = pd.DataFrame([*rows, (13, "pre")], columns=["who", "when"])
    images = bi.load_images(tmp_path / "*.nii")
    for groups in ("who", table["who"], table["who"].tolist()):
        fit = bi.AdaptiveRegression(images, "~ when", table, 0, groups=groups, visits="when").fit()
        np.testing.assert_allclose(fit.estimate.sel(term="when[T.pre]"), -1, atol=0.15)
    assert "rows matched by who and when; 1 rows have no image: 13" in fit.summary()
    fit.save(tmp_path / "fit.nc")
    for pairing in (fit.model.pairing, bi.load_fit(tmp_path / "fit.nc").model.pairing):
        assert pairing.iloc[0].tolist() == ["sub-01_ses-post.nii", 2, "1", "post", ""]


def test_values_taken_from_the_table_need_their_rows_told_apart():
    names = [f"s{n}_{visit}" for n in PEOPLE for visit in "ab"]
    images = bi.Images(np.random.default_rng(0).normal(size=(24, 3, 3)), subjects=names)
    table = pd.DataFrame({"id": np.repeat(PEOPLE, 2), "visit": ["pre", "post"] * 12})
    table["unused"] = pd.array([None, *range(23)], "Int64")
    with pytest.raises(bi.InputError, match="several rows"):
        bi.AdaptiveRegression(images, "~ 1", table, groups="id", visits=table["visit"])


def test_a_matrix_and_a_series_are_matched_by_their_index():
    labels = [f"P{n}" for n in PEOPLE]
    counts = np.random.default_rng(0).poisson(20, (12, 3, 3))
    images = bi.load_images(xr.DataArray(counts, {"subject": labels}, ("subject", "x", "y")))
    design = pd.DataFrame({"const": 1, "age": np.arange(12.0)}, labels)
    exposure = pd.Series(np.arange(1.0, 13), labels)
    right = bi.AdaptiveRegression(images, design.values, family="poisson", exposure=exposure.values)
    mixed = bi.AdaptiveRegression(
        images, design[::-1], family="poisson", exposure=exposure.sample(frac=1, random_state=0)
    )
    np.testing.assert_allclose(mixed.fit().estimate, right.fit().estimate)


@pytest.mark.parametrize(("folder", "visits"), [("post", ["pre", "post"]), ("ses-2/anat", [1, 2])])
def test_the_folder_of_all_the_images_says_which_visit_they_are(tmp_path, folder, visits):
    (tmp_path / folder).mkdir(parents=True)
    for person in PEOPLE:
        np.save(tmp_path / folder / f"s{person}", np.random.default_rng(person).normal(size=(3, 3)))
    table = pd.DataFrame({"id": np.repeat(PEOPLE, 2), "visit": visits * 12, "age": range(24)})
    images = bi.load_images(tmp_path / folder / "*.npy")
    for match in (None, ["id", "visit"]):
        model = bi.AdaptiveRegression(images, "~ age", table, match=match)
        assert model.design["age"].tolist() == list(range(1, 24, 2))


@pytest.mark.parametrize(
    "pattern", ["mwp1{}_T1.nii", "s8mwp1{:03}.nii", "s8{:03}", "con_0081{:04}"]
)
def test_digits_that_a_tool_joins_to_the_id(pattern):
    names = [pattern.format(n) for n in range(1, 10)]
    assert paired(names, code=range(30, 0, -1)) == list(range(29, 20, -1))


@pytest.mark.parametrize(
    ("pattern", "column", "values"),
    [("s{}_{}mg", "dose", [10, 0, 5]), ("{}/{}", "year", [2021, 2019]), ("s{}_r{}", "run", PEOPLE)],
)
def test_second_columns_without_a_word_in_the_names(pattern, column, values):
    rows = [(person, value) for value in values for person in PEOPLE]
    people, seconds = zip(*rows, strict=True)
    found = paired([pattern.format(*row) for row in sorted(rows)], id=people, **{column: seconds})
    assert [rows[row] for row in found] == sorted(rows)
