"""Reading sites, and matching the points to predict at."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesimg as bi
from tests.bayesimg.cli.running import run

SITES, VALUES, _ = bi.simulate_thin_plate(60, "waves")
NEW = np.array([[0.2, 0.7], [0.9, 0.4]])


def fitted(columns):
    return bi.ThinPlate(pd.DataFrame(SITES, columns=columns), VALUES, penalty=1e-5).fit()


@pytest.mark.parametrize(
    "names", [["east", "north"], ["point", "x"], ["y", "term"], [7, 3], [0, 1], ["km/h", "y"]]
)
def test_points_are_matched_by_name_also_after_saving(names, tmp_path):
    fitted(names).save(tmp_path / "fit.nc")
    table = pd.DataFrame({"note": ["a", "b"], names[1]: NEW[:, 1], names[0]: NEW[:, 0]})
    text = table.rename(columns=str)
    forms = [table, text.rename(columns=str.upper), table.to_dict("list"), table.to_dict("records")]
    forms += [text.to_records(), text.to_xarray(), table.astype(str)]
    for fit in (fitted(names), bi.load_fit(tmp_path / "fit.nc")):
        expected = fit.predict(NEW).values
        for form in forms:
            np.testing.assert_allclose(fit.predict(form), expected)
        np.testing.assert_allclose(fit.predict(table.iloc[1]), expected[1:])


def test_a_dataset_of_two_axes_gives_every_pair():
    fit = fitted(["east", "north"])
    found = fit.predict(xr.Dataset(coords={"north": [0.1, 0.2], "east": [0.5, 0.7]}))
    np.testing.assert_allclose(found, fit.predict([[0.5, 0.1], [0.5, 0.2], [0.7, 0.1], [0.7, 0.2]]))


@pytest.mark.parametrize("names", [["lat", "lon"], ["north", "x"], ["x", "y"], ["east", "east"]])
def test_other_names_are_refused(names):
    with pytest.raises(bi.InputError, match="'east'"):
        fitted(["east", "north"]).predict(pd.DataFrame(NEW, columns=names))


def test_the_order_decides_where_one_side_has_no_names():
    named, bare = fitted(["east", "north"]), bi.ThinPlate(SITES, VALUES, penalty=1e-5).fit()
    np.testing.assert_allclose(named.predict(pd.DataFrame(NEW)), bare.predict(NEW))
    np.testing.assert_allclose(bare.predict(pd.DataFrame(NEW, columns=[*"ab"])), bare.predict(NEW))


def test_one_axis_of_dates_counts_in_days():
    days = pd.Series(pd.date_range("2020-01-01", periods=60), name="day")
    fit = bi.ThinPlate(days, 2.0 * np.arange(60), "squared", penalty=1).fit()
    np.testing.assert_allclose(fit.predict(days[10:12].dt.as_unit("s")), [20, 22])
    np.testing.assert_allclose(fit.predict({"day": days[:1]}, derivative=1), 2)
    with pytest.raises(bi.InputError, match="'day'"):
        fit.predict(days.rename("depth"))


def test_codes_for_no_data_are_left_out(tmp_path):
    table = pd.DataFrame({"x": SITES[:, 0], "y": SITES[:, 1], "z": VALUES})
    expected = bi.ThinPlate(SITES[3:], VALUES[3:], "squared").fit().estimate[0]
    table.loc[0, "z"], table.loc[1, "z"], table.loc[2, "y"] = -9999, 77, -9999
    with pytest.warns(bi.BayesimgWarning, match="no data|3 of 60"):
        fit = bi.ThinPlate(table[["x", "y"]], table["z"], "squared", nodata=77).fit()
    np.testing.assert_allclose(fit.estimate[0, 3:], expected)
    assert "-9999" in fit.summary()

    table.to_csv(tmp_path / "sites.csv", index=False)
    options = "--coords x,y --value z --loss squared --nodata 77 --independent --sampler none"
    arguments = [str(tmp_path / "sites.csv"), "--out", str(tmp_path / "out"), "--draws", "50"]
    assert run("smooth", *arguments, *options.split()) == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out/maps.csv")["estimate"][3:], expected)
