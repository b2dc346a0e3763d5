import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from rasterio import Affine, warp
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

import bayesimg as bi
from bayesimg.mapping import batches
from tests.bayesimg.mapping.stations import fitted, height, pixels, ring, table, within
from tests.rasters import GRID, UTM, grid, labelled, write

pytestmark = pytest.mark.filterwarnings("ignore:The surface is extrapolated")
BLANK = np.zeros((20, 16), "uint8")
QUICK = {"draws": 100}


@pytest.mark.parametrize(
    "transform",
    [
        grid(2000),
        Affine(1900, 600, GRID.c, 600, -1900, GRID.f),
        Affine(2000, 0, GRID.c, 0, 2000, GRID.f - 4e4),
    ],
)
@pytest.mark.parametrize("coords", ["x,y", "lon,lat", "lat,lon"])
def test_maps_lie_on_the_rasters_pixels(tmp_path, transform, coords):
    fit = fitted(coords)
    like = write(tmp_path / "like.tif", np.array([BLANK, BLANK]), transform, nodata=0)
    bi.predict_grid(fit, like, **QUICK).write_maps(tmp_path)
    with rasterio.open(tmp_path / "estimate.tif") as file:
        assert (file.crs, file.shape, np.isnan(file.nodata)) == (UTM, BLANK.shape, True)
        assert file.transform.almost_equals(transform)
    points, values = pixels(tmp_path / "estimate.tif", None if coords == "x,y" else "EPSG:4326")
    points = pd.DataFrame(points, columns=["x", "y"] if coords == "x,y" else ["lon", "lat"])
    np.testing.assert_allclose(values, fit.predict(points), atol=1e-5)


@pytest.mark.parametrize("options", [{"size": 9}, {"resolution": 3000}])
@pytest.mark.parametrize("coords", ["x,y", "y,x"])
def test_a_grid_of_its_own_is_north_up_and_within_the_hull(tmp_path, options, coords):
    fit = fitted(coords)
    bi.predict_grid(fit, crs=32633, **options, **QUICK).write_maps(tmp_path)
    with rasterio.open(tmp_path / "estimate.tif") as file:
        a, b, _, d, e, _ = file.transform[:6]
        assert (a > 0, b, d, e < 0, file.crs) == (True, 0, 0, True, UTM)
    points, values = pixels(tmp_path / "estimate.tif")
    expected = fit.predict(pd.DataFrame(points, columns=["x", "y"])).to_numpy()
    expected = np.where(Delaunay(table()[["x", "y"]]).find_simplex(points) < 0, np.nan, expected)
    np.testing.assert_allclose(values, expected, atol=1e-5)


def test_a_transposed_array_gives_the_same_raster(tmp_path):
    like = labelled(BLANK, grid(2000), UTM).transpose()
    surface = bi.predict_grid(fitted(), like, **QUICK)
    surface.write_maps(tmp_path)
    with rasterio.open(tmp_path / "estimate.tif") as file:
        assert file.transform.almost_equals(grid(2000))
    again = pickle.loads(pickle.dumps(surface)).maps["estimate"].isel(x=3, y=5)
    assert again.item() == pytest.approx(fitted().predict([[again.x, again.y]]).item())


def test_the_band_regions_and_limits_are_the_fits_own_in_any_batches(monkeypatch):
    fit = fitted()
    own = fit.grid(20)
    asked = {"size": 20, "threshold": 8, "level": 0.9, "prediction_level": 0.8}
    maps = bi.predict_grid(fit, **asked).maps
    np.testing.assert_allclose(maps["lower"], own.band(0.9).lower[0])
    np.testing.assert_allclose(maps["se"], own.se[0])
    np.testing.assert_array_equal(maps["regions_inner"], own.regions(8, 0.9).inner[0])
    np.testing.assert_allclose(maps["prediction_upper"], own.prediction_interval(level=0.8).upper)

    monkeypatch.setattr(batches, "_MOST_POINTS", 150)
    parts = bi.predict_grid(fit, **asked)
    assert "from 150 of them" in parts.summary()
    for name in ("estimate", "se", "prediction_lower"):
        np.testing.assert_allclose(parts.maps[name], maps[name])
    widths = [each["upper"] - each["lower"] for each in (parts.maps, maps)]
    np.testing.assert_allclose(*widths, rtol=0.05)


def _feature(kind, coordinates):
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}}


@pytest.mark.parametrize(
    "crs",
    [
        None,
        {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}},
        {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::4326"}},
        {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}},
        {"type": "EPSG", "properties": {"code": 3857}},
    ],
)
def test_polygons_clip_with_their_holes_overlaps_and_crs(tmp_path, crs):
    system = "EPSG:3857" if "3857" in str(crs) else "EPSG:4326"

    def box(*degrees):
        return warp.transform_bounds("EPSG:4326", system, *degrees)

    land = box(15.02, 36.72, 15.2, 37.0)
    lake = box(15.06, 36.8, 15.15, 36.9)
    island = box(15.25, 36.7, 15.33, 36.8)
    overlap = box(15.16, 36.92, 15.3, 37.02)
    features = [
        _feature("MultiPolygon", [[ring(*land), ring(*lake)], [ring(*island)[::-1]]]),
        _feature("Polygon", [[[*corner, 12.0] for corner in ring(*overlap)]]),
        {"type": "Feature", "geometry": None},
    ]
    tree = {"type": "FeatureCollection", "crs": crs, "features": features}
    (tmp_path / "area.json").write_text(json.dumps(tree), "utf-8-sig")
    like = write(tmp_path / "like.tif", BLANK, grid(2000))
    bi.predict_grid(fitted(), like, boundary=tmp_path / "area.json", **QUICK).write_maps(tmp_path)
    points, values = pixels(tmp_path / "estimate.tif", system)
    expected = within(points, *land) & ~within(points, *lake)
    expected |= within(points, *island) | within(points, *overlap)
    np.testing.assert_array_equal(~np.isnan(values), expected)


def test_a_boundary_alone_is_filled_beyond_the_hull(tmp_path):
    box = GRID.c - 10_000, GRID.f - 20_000, GRID.c + 20_000, GRID.f
    tree = {"type": "Polygon", "coordinates": [ring(*box)]}
    with pytest.warns(bi.BayesimgWarning, match="names no CRS"):
        surface = bi.predict_grid(fitted(), boundary=tree, crs=UTM, resolution=2000, **QUICK)
    surface.write_maps(tmp_path)
    with rasterio.open(tmp_path / "estimate.tif") as file:
        assert tuple(file.bounds) == box
        assert np.isfinite(file.read()).all()
    plain = bi.predict_grid(fitted(), boundary=shapely.box(*box), resolution=2000, **QUICK)
    pd.testing.assert_frame_equal(plain.table, surface.table)
    with pytest.warns(bi.BayesimgWarning, match="no CRS"):
        plain.write_maps(tmp_path / "bare")


def test_a_mask_in_another_crs_clips_and_lends_its_grid(tmp_path):
    inside = np.ones((6, 8), "uint8")
    inside[:2, :3] = 0
    inside[4:, 5:] = 9
    degrees = Affine(0.04, 0, 15.02, 0, -0.04, 37.0)
    mask = write(tmp_path / "mask.tif", inside, degrees, "EPSG:4326", nodata=9)
    like = write(tmp_path / "like.tif", BLANK, grid(2000))
    bi.predict_grid(fitted(), like, boundary=mask, **QUICK).write_maps(tmp_path)
    points, values = pixels(tmp_path / "estimate.tif", "EPSG:4326")
    with rasterio.open(mask) as file:
        np.testing.assert_array_equal(~np.isnan(values), np.ravel(list(file.sample(points))) == 1)
    own = bi.predict_grid(fitted(), boundary=mask, crs=UTM, **QUICK)
    np.testing.assert_array_equal(own.maps["estimate"].notnull(), inside == 1)


def test_a_covariate_is_averaged_over_pixels_and_its_gaps_and_units_are_noticed(tmp_path):
    fit = fitted(covariate="elev")
    x, y = np.meshgrid(*(250 * (np.arange(160) + 0.5),) * 2)
    dem = height(GRID.c + x, GRID.f - y)
    dem[:8, :8] = np.nan
    like = write(tmp_path / "like.tif", BLANK, grid(2000))
    covariates = {"elev": write(tmp_path / "dem.tif", dem, grid(250))}
    with pytest.warns(bi.BayesimgWarning, match="1 without 'elev'"):
        bi.predict_grid(fit, like, covariates=covariates, **QUICK).write_maps(tmp_path)
    points, values = pixels(tmp_path / "estimate.tif")
    means = dem.reshape(20, 8, 20, 8).mean(axis=(1, 3))[:, :16].ravel()
    assert np.isnan(values[0])
    np.testing.assert_allclose(values[1:], fit.predict(points[1:], covariates=means[1:]), atol=1e-5)

    feet = labelled(np.nan_to_num(dem) * 3.28, grid(250))
    with pytest.warns(bi.BayesimgWarning, match="one unit"):
        bi.predict_grid(fit, like, covariates={"elev": feet}, **QUICK)
    assert bi.predict_grid(fit, like, covariates={"elev": 2000}, **QUICK).table.extrapolated.all()


def test_classes_come_from_a_raster_of_codes():
    data = table()
    cover = np.where(data["x"] < GRID.c + 16_000, 11, 42)
    values = data["level"] + 3 * (cover == 42)
    linear = pd.DataFrame({"cover": pd.Categorical(cover)})
    fit = bi.ThinPlate(data[["x", "y"]], values, "squared", covariates=linear).fit()
    codes = np.where(np.arange(16) < 8, 11, 42) + BLANK
    codes[0] = 90
    raster = labelled(codes, grid(2000), UTM)
    with pytest.warns(bi.BayesimgWarning, match="classes 90|16 without"):
        found = bi.predict_grid(fit, raster, covariates={"cover": raster}, **QUICK).table
    expected = fit.predict(found, covariates={"cover": codes[1:].ravel()})
    np.testing.assert_allclose(found["estimate"], expected)


def test_the_sphere_meets_a_raster_and_polygons_across_the_date_line(tmp_path):
    rng = np.random.default_rng(0)
    east, lat = rng.uniform([170, -10], [190, 10], (50, 2)).T
    sites = pd.DataFrame({"lon": (east + 180) % 360 - 180, "lat": lat})
    fit = bi.ThinPlate(sites, east + rng.normal(0, 0.1, 50), "squared", geometry="sphere").fit()
    halves = [[ring(174, -4, 180, 4)], [ring(-180, -4, -174, 4)]]
    boundary = {"type": "MultiPolygon", "coordinates": halves}
    like = write(tmp_path / "like.tif", BLANK, Affine(1, 0, 172, 0, -1, 10), "EPSG:4326")
    for name, options in {"like": {"like": like}, "own": {"resolution": 1}}.items():
        bi.predict_grid(fit, boundary=boundary, **options, **QUICK).write_maps(tmp_path / name)
        points, values = pixels(tmp_path / name / "estimate.tif")
        points[:, 0] %= 360
        expected = np.where(within(points, 174, -4, 186, 4), points[:, 0], np.nan)
        assert np.isfinite(values).sum() == 96
        np.testing.assert_allclose(values, expected, atol=0.2)


def test_extrapolation_is_marked_beyond_the_hull_and_in_gaps():
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    sites = (10 + np.arange(60) % 2)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    values = sites[:, 0] + np.random.default_rng(0).normal(size=60)
    fit = bi.ThinPlate(sites, values, "squared", independent=True).fit()
    points = [[0, 0], [10.2, 0.3], [12, 0]]
    with pytest.warns(bi.BayesimgWarning, match="extrapolated at 2 of 3 points"):
        found = bi.predict_points(fit, pd.DataFrame(points, columns=["x", "y"]), **QUICK)
    assert found["extrapolated"].tolist() == [1, 0, 1]
    np.testing.assert_allclose(found["distance"], cdist(points, sites).min(axis=1))


def test_points_in_another_crs_keep_their_rows_and_columns():
    fit = fitted("lon,lat", "elev")
    data = table()
    points = pd.DataFrame({"E": data["x"] + 30, "N": data["y"] - 40, "ELEV": data["elev"]})[:5]
    points = points.assign(se=7).set_axis(list("abcda"))
    points.iloc[1, 0] = np.nan
    points.iloc[2, 2] = -9999
    with pytest.warns(bi.BayesimgWarning) as caught:
        found = bi.predict_points(fit, points, coords=["E", "N"], points_crs=UTM, **QUICK)
    assert "'se' is kept as 'se_input'" in " ".join(str(each.message) for each in caught)
    pd.testing.assert_frame_equal(found.iloc[:, :4], points.rename(columns={"se": "se_input"}))
    assert found["status"].tolist()[:3] == [
        "predicted",
        "without a coordinate",
        "without a covariate",
    ]
    kept = points.iloc[[0, 3, 4]]
    degrees = np.transpose(warp.transform(UTM, "EPSG:4326", *kept[["E", "N"]].to_numpy().T))
    expected = fit.predict(degrees, covariates=kept["ELEV"].to_numpy())
    np.testing.assert_allclose(found["estimate"].dropna(), expected)
    np.testing.assert_allclose(found["distance"].dropna(), 0.05, rtol=0.01)  # km


def test_what_cannot_be_placed_is_refused(tmp_path):
    like = write(tmp_path / "like.tif", BLANK, grid(2000))
    degrees = write(tmp_path / "degrees.tif", BLANK, Affine(0.1, 0, 15, 0, -0.1, 37), "EPSG:4326")
    square = {"type": "Polygon", "coordinates": [ring(0, 0, 1, 1)]}
    linked = square | {"crs": {"type": "link", "properties": {"href": "crs.wkt"}}}
    (tmp_path / "cut.geojson").write_text(json.dumps(square)[:-9])
    for fit, options, message in [
        (fitted(), {"like": degrees}, "no longitudes and latitudes"),
        (fitted(), {"like": like, "crs": "EPSG:32634"}, "far from all stations"),
        (fitted("lon,lat"), {"crs": UTM}, "stations' own"),
        (fitted(), {"crs": "utm"}, "no EPSG code"),
        (fitted(), {"like": like, "size": 9}, "only one of"),
        (fitted(), {"like": write(tmp_path / "bare.tif", BLANK, None, None)}, "Nothing says where"),
        (fitted(), {"like": like, "boundary": square}, "320 outside the boundary"),
        (fitted(), {"boundary": linked}, "link is not followed"),
        (fitted(), {"boundary": {"type": "Point", "coordinates": [0, 0]}}, "only 1 Point"),
        (fitted(), {"boundary": {"type": "Polygon"}}, "not valid GeoJSON|no polygon"),
        (fitted(), {"boundary": tmp_path / "cut.geojson"}, "Cannot read"),
        (fitted(), {"boundary": square | {"type": "polygon"}}, "GeoJSON: it has the unknown type"),
        (fitted(), {"boundary": {"coordinates": []}}, "lacks a member 'type'"),
        (fitted(), {"boundary": "state.shp"}, "ogr2ogr"),
        (fitted(), {"resolution": 1e-4}, "memory"),
        (fitted(), {"covariates": {"elev": 1}}, "no covariates"),
        (fitted(covariate="elev"), {"like": like}, "covariates 'elev'"),
        (fitted().grid(5, (1, 0)), {}, "derivative"),
    ]:
        with pytest.raises(bi.InputError, match=message):
            bi.predict_grid(fit, **options)


@pytest.mark.parametrize(("height", "upright"), [(8000, 0.8), (1000, 1 / 3)])
def test_the_figure_is_filled_by_what_is_predicted(tmp_path, height, upright):
    like = write(tmp_path / "like.tif", np.zeros((400, 400), "uint8"), grid(100))
    box = shapely.box(GRID.c + 10_000, GRID.f - 20_000, GRID.c + 20_000, GRID.f - 20_000 + height)
    figure = bi.predict_grid(fitted(), like, boundary=box, **QUICK).plot()
    axes = figure.axes[0]
    np.testing.assert_allclose(axes.viewLim.extents, box.bounds, rtol=0, atol=101)
    assert axes.get_box_aspect() == pytest.approx(upright, abs=0.01)
    plt.close(figure)
