"""How a response, its covariates and a mask come to one grid."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC
from rasterio.transform import xy
from rasterio.warp import transform
from scipy import ndimage

import bayesimg as bi
from bayesimg.results.base import core_of
from tests.bayesimg.cli.running import run
from tests.examples import solution
from tests.rasters import GRID, UTM, grid, labelled, write

RNG = np.random.default_rng(0)
X = RNG.normal(10, 2, (16, 16))
Y = 1 + 2 * X + RNG.normal(0, 0.2, X.shape)
FINE = RNG.normal(size=(64, 64))
LOCAL = 'LOCAL_CS["site grid",UNIT["metre",1]]'


@pytest.fixture
def response(tmp_path):
    return write(tmp_path / "y.tif", Y)


def laid(response, covariate, **settings):
    """The covariate as the model has it, and the note on it."""
    layers = solution(bi.ConcurrentRegression(response, {"x": covariate}, **settings)).layers
    return layers.covariates["x"].squeeze(), layers.notes["x"]


def in_blocks(image):
    return image.reshape(16, 4, 16, 4).swapaxes(1, 2).reshape(16, 16, 16)


def test_a_finer_covariate_is_averaged(response, tmp_path):
    for given in (write(tmp_path / "x.tif", FINE, grid(7.5)), labelled(FINE, grid(7.5), UTM)):
        values, note = laid(response, given)
        np.testing.assert_allclose(values, in_blocks(FINE).mean(axis=2), atol=1e-9)
        assert note == "resampled (average) from 64 x 64"
    values, note = laid(labelled(Y), labelled(FINE > 0, grid(7.5)))
    np.testing.assert_allclose(values, in_blocks(FINE > 0).mean(axis=2), atol=1e-9)
    assert "share of cover" in note


def test_pixels_that_straddle_count_by_their_area(response, tmp_path):
    image = FINE[:24, :24]
    exact = image.repeat(2, 0).repeat(2, 1).reshape(16, 3, 16, 3).mean(axis=(1, 3))
    values, _ = laid(response, write(tmp_path / "x.tif", image, grid(20)))
    np.testing.assert_allclose(values, exact, atol=1e-9)


def test_partial_cover_gives_the_mean_of_the_part_or_nothing(response, tmp_path):
    holed = FINE.copy()
    holed[4, 4:8] = holed[8:11, 8:12] = holed[:, 61:] = holed[63] = np.nan
    cut = np.nan_to_num(holed[:63, :61], nan=-5)
    values, note = laid(response, write(tmp_path / "x.tif", cut, grid(7.5), nodata=-5))
    enough = np.isnan(in_blocks(holed)).mean(axis=2) <= 0.5
    np.testing.assert_allclose(values, np.where(enough, np.nanmean(in_blocks(holed), 2), np.nan))
    assert "16 pixels from the part that has data, 17 pixels left out" in note


def test_finer_classes_give_their_mode_and_keep_long_codes(response, tmp_path):
    index = np.digitize(FINE, [-0.4, 0.4])
    path = write(tmp_path / "x.tif", (100_000_001 + index).astype("i4"), grid(7.5))
    model = bi.ConcurrentRegression(response, {"x": path}, categorical="x")
    commonest = (in_blocks(index)[..., None] == np.arange(3)).sum(axis=2).argmax(axis=2)
    np.testing.assert_array_equal(
        solution(model).layers.covariates["x"][0], 100_000_001 + commonest
    )
    assert model.terms == ("Intercept", "x[T.100000002]", "x[T.100000003]")


def test_the_same_pixels_in_another_order_are_taken_unchanged(response, tmp_path):
    south_up = Affine(30, 0, GRID.c, 0, 30, GRID.f - 480)
    turned = Affine(0, 30, GRID.c, -30, 0, GRID.f)
    wide = np.hstack([X[:, :3], X])
    points = [
        GroundControlPoint(r, c, GRID.c - 90 + 30 * c, GRID.f - 30 * r)
        for r in (0, 16)
        for c in (0, 9)
    ]
    for given in (
        write(tmp_path / "south.tif", X[::-1], south_up),
        write(tmp_path / "turned.tif", X.T, turned),
        write(tmp_path / "points.tif", wide, None, gcps=points),
        write(tmp_path / "unnamed.tif", X, crs=None),
        labelled(wide, grid(east=-90), UTM),
        labelled(X).sortby("y").T,
        labelled(X[None]),
        xr.DataArray(X.T, dims=("x", "y")),
    ):
        np.testing.assert_array_equal(laid(response, given)[0], X)


def test_a_rotated_response_gets_the_covariate_at_its_own_pixels(tmp_path):
    rotated = Affine(24, 18, 500_100, 18, -24, 4_099_500)
    east = labelled(FINE)["x"].values + np.zeros((64, 1))
    covariate = write(tmp_path / "x.tif", east)
    expected = 500_100 + 24 * (np.arange(16) + 0.5) + 18 * (np.arange(16)[:, None] + 0.5)
    mapping = {"crs_wkt": rasterio.CRS.from_string(UTM).to_wkt()}
    mapping["GeoTransform"] = " ".join(map(str, rotated.to_gdal()))
    in_memory = xr.DataArray(Y, {"spatial_ref": ((), 0, mapping)}, ("y", "x"))
    for given in (write(tmp_path / "y.tif", Y, rotated), in_memory):
        np.testing.assert_allclose(laid(given, covariate)[0], expected, rtol=0, atol=2)


@pytest.mark.parametrize("step", [0.25, 2.0])
def test_longitudes_to_360_meet_those_around_zero(tmp_path, step):
    lon, lat = np.arange(0, 360, step), np.arange(30, 70, step)
    world = xr.DataArray(lat[:, None] + 50 * np.sin(np.radians(lon)), {"lat": lat, "lon": lon})
    world.to_netcdf(tmp_path / "world.nc")
    rows, columns = np.indices((16, 16)).reshape(2, -1)
    slack = step / 8 * (1 + 50 * np.pi / 180)  # GDAL places pixels to an eighth of the source's
    for place, crs in (
        (Affine(1, 0, -8, 0, -1, 58), "EPSG:4326"),
        (Affine(5e4, 0, 2e5, 0, -5e4, 6e6), "EPSG:32630"),
    ):
        east, north = np.array(transform(crs, "EPSG:4326", *xy(place, rows, columns)))
        for given in (world, tmp_path / "world.nc"):
            values, _ = laid(write(tmp_path / "y.tif", Y, place, crs), given)
            np.testing.assert_allclose(
                values.ravel(), north + 50 * np.sin(np.radians(east)), atol=slack
            )


def test_one_local_crs_will_do(tmp_path):
    covariate = write(tmp_path / "x.tif", FINE, grid(7.5), LOCAL)
    values, _ = laid(write(tmp_path / "y.tif", Y, crs=LOCAL), covariate)
    np.testing.assert_allclose(values, in_blocks(FINE).mean(axis=2), atol=1e-9)


def test_what_cannot_be_placed_is_refused_or_doubted(response, tmp_path):
    one = [1.0] + [0.0] * 19
    rpcs = RPC(0, 1, 37, 1, one, one, 8, 8, 15, 1, one, one, 8, 8)
    for settings, message in [
        ({"crs": LOCAL}, "'x' is not on.*Nothing relates the CRS 'site grid'"),
        ({"crs": None, "transform": grid(east=45)}, "Only one of the rasters has a CRS"),
        ({"crs": None, "transform": None, "rpcs": rpcs}, "RPCs.*gdalwarp"),
    ]:
        with pytest.raises(bi.InputError, match=message):
            laid(response, write(tmp_path / "x.tif", X, **settings))
    with pytest.warns(bi.BayesimgWarning, match="'x' has no georeferencing"):
        assert "pixel by pixel" in laid(response, write(tmp_path / "x.tif", X, None, None))[1]


def test_a_plain_response_takes_labelled_covariates_as_stored_and_in_step(tmp_path):
    other = labelled(FINE[:16, :16])
    fit = bi.ConcurrentRegression(Y, {"x": labelled(X), "z": other.sortby("y").T}).fit()
    np.testing.assert_array_equal(core_of(fit).solution.layers.covariates["z"][0], other)
    assert float(fit.estimate.sel(term="x").median()) == pytest.approx(2, abs=0.1)
    fit.save(tmp_path / "fit.nc")
    again = bi.load_fit(tmp_path / "fit.nc").predict({"x": labelled(X).T})
    xr.testing.assert_allclose(again, fit.predict())


def test_a_square_covariate_is_turned_if_only_then_it_follows_a_plain_response():
    with pytest.warns(bi.BayesimgWarning, match="is turned"):
        fit = bi.ConcurrentRegression(Y, {"x": xr.DataArray(X.T, dims=("y", "x"))}).fit()
    np.testing.assert_allclose(fit.estimate, bi.ConcurrentRegression(Y, {"x": X}).fit().estimate)


def test_replicates_are_matched_by_label_and_bands_are_not_replicates():
    series = labelled(FINE[:48, :16].reshape(3, 16, 16))
    with pytest.raises(bi.InputError, match="holds 3 bands"):
        laid(series, X)
    series = series.rename(band="year").assign_coords(year=[2001, 2002, 2003])
    shuffled = series.isel(year=[2, 0, 1]).transpose("x", "year", "y")
    np.testing.assert_array_equal(laid(series + Y, shuffled)[0], series)
    with pytest.warns(bi.BayesimgWarning, match="paired in order"):
        laid(series + Y, series.assign_coords(year=[2000, 2001, 2002]))


def test_masked_and_narrow_arrays():
    covariate = np.ma.masked_array((12 * X).astype("u1"), X > 13)
    fit = bi.ConcurrentRegression((1000 * Y).astype("i2"), {"x": covariate}).fit()
    np.testing.assert_array_equal(fit.estimate[1].isnull(), X > 13)
    assert float(fit.estimate[1].median()) == pytest.approx(2000 / 12, rel=0.03)


def test_masks_in_every_form(response, tmp_path):
    inside = np.add.outer(np.arange(16), 2 * np.arange(16)) < 30
    spoilt = write(tmp_path / "spoilt.tif", np.where(inside, Y, -9999))
    expected = bi.ConcurrentRegression(np.where(inside, Y, np.nan), {"x": X}).fit().estimate
    fine = write(tmp_path / "fine.tif", inside.repeat(2, 0).repeat(2, 1).astype("u1"), grid(15))
    for settings in (
        {"mask": inside},
        {"mask": labelled(inside).sortby("y").T},
        {"mask": fine},
        {"mask": 0.1 + 0.2 * inside, "mask_threshold": 0.2},
    ):
        fit = bi.ConcurrentRegression(spoilt, {"x": X}, **settings).fit()
        np.testing.assert_allclose(fit.estimate, expected)
        assert f"{inside.sum()} pixels inside" in fit.summary()
    for settings, message in (({"mask": 0 * X}, "is empty"), ({"mask_threshold": 1}, "needs a")):
        with pytest.raises(bi.InputError, match=message):
            laid(response, X, **settings)


def test_fill_values_go_before_averaging_and_scaling(response, tmp_path):
    stored = (1000 * FINE).astype("i2")
    stored[0, :2] = -32768
    path = write(tmp_path / "x.tif", stored, grid(7.5), then={"scales": [0.001]})
    expected = np.nanmean(in_blocks(np.where(stored == -32768, np.nan, stored / 1000)), axis=2)
    with pytest.warns(bi.BayesimgWarning, match="covariate 'x', 2 values of -32768"):
        np.testing.assert_allclose(laid(response, path)[0], expected, atol=1e-9)
    values, note = laid(response, path, nodata=-32768)
    np.testing.assert_allclose(values, expected, atol=1e-9)
    assert "2 values of -32768 are nodata" in note


def test_nodata_by_name_is_kept_for_new_images(tmp_path):
    gaps = {"x": np.where(X > 13, 0, X), "z": FINE[:16, :16].round()}
    fit = bi.ConcurrentRegression(Y, gaps, nodata={"x": 0}, mask=X > 0).fit()
    np.testing.assert_array_equal(fit.estimate[0].isnull(), X > 13)
    fit.save(tmp_path / "fit.nc")
    again = bi.load_fit(tmp_path / "fit.nc")
    assert again.summary() == fit.summary()
    new = again.predict({"x": np.where(X < 8, 0, X)})
    np.testing.assert_array_equal(new.isnull(), (X > 13) | (X < 8))
    with pytest.raises(bi.InputError, match="names w"):
        bi.ConcurrentRegression(Y, gaps, nodata={"w": 0})


def test_with_constant_maps_the_drop_one_r_squared_is_the_textbooks():
    other = X + FINE[:16, :16]
    classes = np.digitize(FINE[16:32, :16], [-0.4, 0.4])
    y = Y + 0.3 * other + 0.2 * classes
    covariates = {"x": X, "other": other, "kind": classes}
    with pytest.warns(bi.BayesimgWarning, match="median standard deviation"):
        fit = bi.ConcurrentRegression(y, covariates, penalty=1e6, categorical="kind").fit()
    columns = np.reshape([1 + 0 * X, X, other, classes == 1, classes == 2], (5, -1)).T
    full, *smaller = (
        np.linalg.lstsq(np.delete(columns, dropped, axis=1), y.ravel())[1][0]
        for dropped in ([], [1], [2], [3, 4])
    )
    np.testing.assert_allclose(fit.drop_one_r_squared, 1 - full / np.array(smaller), atol=1e-6)


@pytest.mark.parametrize("blur", [0, 3])
def test_a_covariate_that_explains_99_percent_is_said_to(blur):
    x = ndimage.gaussian_filter(FINE, blur)
    x = 10 + x / x.std()
    step = 5.0 * (np.arange(64) < 24)
    noise, useless = np.random.default_rng(1).normal(size=(2, 64, 64))
    y = step + x + 0.1 * noise
    fit = bi.ConcurrentRegression(y, {"x": x, "useless": useless}).fit()
    assert fit.drop_one_r_squared.tolist() == pytest.approx([0.99, 0], abs=0.01)
    term = fit.estimate.sel(term="x").values * (x - x.mean() + x.std())
    paper = 1 - np.square(y - y.mean() - term).sum() / np.square(y - y.mean()).sum()
    assert fit.partial_r_squared["x"] == pytest.approx(paper)
    assert f"x {fit.drop_one_r_squared['x']:.3f}, useless" in fit.summary()
    assert "alone" not in fit.summary()


def test_the_command_takes_a_mask_and_nodata_with_ndvi(tmp_path):
    index = np.where(X < 8, 0, Y / 50)
    scene = np.array([100 * (1 - index), 100 * (1 + index)])
    scene[0, 3, :4] = 0
    chance = 0.3 + 0.4 * (np.arange(16) < 12) + 0 * X
    arguments = [write(tmp_path / "scene.tif", scene), "--ndvi", "1,2", "--nodata", "0"]
    arguments += ["--covariate", f"x={write(tmp_path / 'x.tif', np.where(X > 14, 77, X))}"]
    arguments += ["--nodata", "x=77", "--mask", write(tmp_path / "mask.tif", chance)]
    arguments += ["--mask-threshold", "0.5", "--out", tmp_path / "out"]
    assert run("concurrent", *arguments, "--sampler", "none", "--draws", "100") == 0
    with rasterio.open(tmp_path / "out/x_estimate.tif") as file:
        kept = ~np.isnan(file.read(1))
    np.testing.assert_array_equal(kept, (scene[0] != 0) & (X <= 14) & (chance > 0.5))
    table = pd.read_csv(tmp_path / "out/covariates.csv")
    assert {"partial_r_squared", "drop_one_r_squared"} <= set(table)
