"""Raster files: their formats, and what their headers say."""

import shutil

import nibabel as nib
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from PIL import Image
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp
from rasterio.vrt import WarpedVRT

import bayesimg as bi
from bayesimg.geometry.images import stack_of
from bayesimg.io import maps
from tests.rasters import GRID, UTM, spread, write

IMAGE = np.random.default_rng(0).integers(1, 250, (12, 10)).astype("u1")


def written_back(images, folder):
    maps.write(folder, "map", spread(images)[0], stack_of(images).domain.placement)
    return rasterio.open(folder / "map.tif")


@pytest.mark.parametrize(
    ("name", "driver", "given"),
    [
        ("a.jp2", "JP2OpenJPEG", "a.jp2"),
        ("a.dat", "ENVI", "a.dat"),
        ("a.img", "ENVI", "a.img"),
        ("a.img", "ENVI", "a.hdr"),
        ("a.bsq", "ENVI", "a.*"),
        ("a", "ENVI", "a"),
        ("a.bil", "EHdr", "a.bil"),
        ("a.img", "HFA", "a.img"),
        ("a.asc", "AAIGrid", "a.asc"),
        ("a.txt", "AAIGrid", "a.txt"),
        ("a.nc", "netCDF", "a.nc"),
        ("a.vrt", "VRT", "a.vrt"),
        ("a.gpkg", "GPKG", "a.gpkg"),
        ("a.sdat", "SAGA", "a.sdat"),
    ],
)
def test_formats_give_the_values_and_place_of_their_geotiff(tmp_path, name, driver, given):
    source = write(tmp_path / "source.tif", IMAGE.astype("i2" if driver == "GPKG" else "u1"))
    lossless = {"REVERSIBLE": "YES", "QUALITY": 100} if name == "a.jp2" else {}
    rasterio.shutil.copy(source, tmp_path / name, driver=driver, **lossless)
    images = bi.load_raster(tmp_path / given)
    np.testing.assert_array_equal(spread(images)[0], IMAGE)
    with written_back(images, tmp_path) as file:
        assert file.transform.almost_equals(GRID)
        assert file.crs.to_epsg() == 32633


def test_analyze_is_not_taken_for_envi(tmp_path):
    nib.save(nib.Nifti1Pair(IMAGE[..., None], np.eye(4)), tmp_path / "a.img")
    for name in ("a.img", "a.hdr"):
        assert stack_of(bi.load_raster(tmp_path / name)).domain.placement.format == "nifti"


@pytest.mark.parametrize(("name", "driver"), [("a.dat", "ENVI"), ("a.nc", "netCDF")])
def test_a_truncated_raster_is_refused(tmp_path, name, driver):
    source = write(tmp_path / "source.tif", np.tile(IMAGE, (9, 9)))
    rasterio.shutil.copy(source, path := tmp_path / name, driver=driver)
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(bi.InputError, match=r"Cannot read .*complete"):
        bi.load_raster(path)


def test_a_format_that_is_not_read_names_the_remedy(tmp_path):
    (tmp_path / "modis.hdf").write_bytes(b"\x0e\x03\x13\x01")
    with pytest.raises(bi.InputError, match="convert it to GeoTIFF"):
        bi.load_raster(tmp_path / "modis.hdf")


def test_a_world_file_places_a_picture(tmp_path):
    Image.fromarray(IMAGE).save(tmp_path / "a.png")
    (tmp_path / "a.pgw").write_text("2\n0\n0\n-2\n101\n499\n")
    assert bi.load_raster(tmp_path / "a.png").coords[0].tolist() == [499, 101]


@pytest.mark.parametrize(
    "transform", [Affine(24, 18, 500_000, 18, -24, 4_100_000), Affine(30, 0, 500_000, 0, 30, 4e6)]
)
def test_rotated_and_south_up_grids_come_back_out(tmp_path, transform):
    images = bi.load_raster(write(tmp_path / "a.tif", IMAGE, transform))
    with written_back(images, tmp_path) as file:
        assert file.transform.almost_equals(transform)
        np.testing.assert_array_equal(file.read(1), IMAGE)


def test_pixel_is_point_keeps_its_centres(tmp_path):
    with rasterio.open(write(tmp_path / "a.tif", IMAGE), "r+") as file:
        file.update_tags(AREA_OR_POINT="Point")
    with rasterio.open(tmp_path / "a.tif") as file:
        east, north = file.xy(0, 0)
    assert bi.load_raster(tmp_path / "a.tif").coords[0].tolist() == [north, east]


def test_control_points_that_no_transform_fits_are_kept_and_compared(tmp_path):
    def bent(name, east):
        corners = [(0, 0, 0), (0, 10, 0), (12, 0, 0), (12, 10, 90)]
        points = [GroundControlPoint(r, c, east + 30 * c + b, -30 * r) for r, c, b in corners]
        return write(tmp_path / name, IMAGE, None, gcps=points)

    with written_back(bi.load_raster(bent("a.tif", 0)), tmp_path) as file:
        assert [point.x for point in file.gcps[0]] == [0, 300, 0, 390]
    with pytest.raises(bi.InputError, match=r"control points.*gdalwarp"):
        bi.load_images([tmp_path / "a.tif", bent("b.tif", 60)])
    with pytest.raises(bi.InputError, match="control points"):
        bi.load_images(tmp_path / "a.tif", tmp_path / "b.tif")


def test_alpha_mask_and_nodata_all_count(tmp_path):
    alpha = np.full_like(IMAGE, 255)
    alpha[0] = 0
    kinds = {"colorinterp": [ColorInterp.gray, ColorInterp.undefined, ColorInterp.alpha]}
    path = write(tmp_path / "a.tif", np.array([IMAGE, IMAGE, alpha]), nodata=int(IMAGE[5, 5]))
    with rasterio.open(path, "r+") as file:
        file.colorinterp = kinds["colorinterp"]
        file.write_mask(np.arange(10) + 0 * IMAGE < 9)
    expected = (alpha > 0) & (np.arange(10) < 9) & (IMAGE[5, 5] != IMAGE)
    np.testing.assert_array_equal(bi.load_raster(path, 2).mask, expected)


def vrt(path, *bands):
    path.write_text(f'<VRTDataset rasterXSize="10" rasterYSize="12">{"".join(bands)}</VRTDataset>')
    return path


def band_of(source, number=1, more=""):
    name = f'<SourceFilename relativeToVRT="1">{source}</SourceFilename>'
    start = f'<VRTRasterBand dataType="Int16" band="{number}">'
    return f"{start}{more}<SimpleSource>{name}</SimpleSource></VRTRasterBand>"


def test_each_band_has_its_own_scale_and_nodata(tmp_path):
    write(tmp_path / "a.tif", IMAGE)
    first = f"<NoDataValue>{IMAGE[0, 0]}</NoDataValue><Scale>2</Scale>"
    second = f"<NoDataValue>{IMAGE[1, 1]}</NoDataValue><Offset>5</Offset>"
    cited = '<Metadata><MDI key="references">https://example.invalid/paper</MDI></Metadata>'
    path = vrt(tmp_path / "a.vrt", cited, band_of("a.tif", 1, first), band_of("a.tif", 2, second))
    expected = [
        np.where(IMAGE[0, 0] == IMAGE, np.nan, 2.0 * IMAGE),
        np.where(IMAGE[1, 1] == IMAGE, np.nan, IMAGE + 5.0),
    ]
    np.testing.assert_array_equal(spread(bi.load_images(path)), expected)


def test_warped_and_nested_vrts_are_read(tmp_path):
    with (
        rasterio.open(write(tmp_path / "a.tif", IMAGE)) as file,
        WarpedVRT(file, crs=UTM) as warped,
    ):
        rasterio.shutil.copy(warped, tmp_path / "warped.vrt", driver="VRT")
    images = bi.load_raster(vrt(tmp_path / "outer.vrt", band_of("warped.vrt")))
    np.testing.assert_array_equal(spread(images)[0], IMAGE)


@pytest.fixture
def unopened(monkeypatch):
    """GDAL cannot be reached, so only a refusal from the text can pass."""
    monkeypatch.setattr("bayesimg.io.raster.open_raster", lambda *_: pytest.fail("opened"))


REMOTE = "http://example.invalid/a.tif"
CODE = "<PixelFunctionLanguage>Python</PixelFunctionLanguage><PixelFunctionCode/>"


@pytest.mark.usefixtures("unopened")
@pytest.mark.parametrize(
    ("band", "message"),
    [
        (band_of(REMOTE), "not a local file"),
        (band_of(f"/vsicurl/{REMOTE}"), "not a local file"),
        (band_of("&#47;vsis3/bucket/a.tif"), "not a local file"),
        (band_of(f'NETCDF:"{REMOTE}":rain'), "not a local file"),
        (band_of("WMS:anything"), "not a local file"),
        (
            f'<VRTRasterBand><SimpleSource sourcefilename="{REMOTE}"/></VRTRasterBand>',
            "not a local",
        ),
        (band_of("inner.vrt"), "not a local file"),
        (band_of("service.tif"), "not what its name says"),
        (band_of("a.tif", more=CODE), "holds code"),
        (band_of("gone.tif"), "gone.tif, which is missing"),
        (band_of("a.vrt"), "its own sources"),
    ],
)
def test_a_vrt_may_name_only_local_rasters(tmp_path, band, message):
    write(tmp_path / "a.tif", IMAGE)
    vrt(tmp_path / "inner.vrt", band_of(REMOTE))
    (tmp_path / "service.tif").write_text("<GDAL_WMS></GDAL_WMS>")
    with pytest.raises(bi.InputError, match=message):
        bi.load_raster(vrt(tmp_path / "a.vrt", band))


@pytest.mark.usefixtures("unopened")
def test_side_cars_are_checked_too(tmp_path):
    shutil.copy(write(tmp_path / "a.tif", IMAGE), tmp_path / "b.tif")
    vrt(tmp_path / "a.tif.msk", band_of(REMOTE))
    overview = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{REMOTE}</MDI></Metadata>'
    (tmp_path / "b.tif.aux.xml").write_text(f"<PAMDataset>{overview}</PAMDataset>")
    for name in ("a.tif", "b.tif"):
        with pytest.raises(bi.InputError, match="not a local file"):
            bi.load_raster(tmp_path / name)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_variables_times_and_packing(tmp_path, engine):
    rain = 0.5 * np.array([IMAGE, IMAGE[::-1], IMAGE // 2]) + 100
    rain[1, 2, 3] = np.nan
    days = np.datetime64("2020-01-01", "ns") + np.arange(3) * np.timedelta64(1, "D")
    coords = {"time": days, "lat": 50.0 - np.arange(12), "lon": 340.0 + np.arange(10)}
    array = xr.DataArray(rain, coords).sortby("lat").transpose("lon", "time", "lat")
    file = xr.Dataset({"rain": array, "snow": array, "lat_bnds": (("lat", "n"), np.ones((12, 2)))})
    packing = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 100, "_FillValue": -1}
    file.to_netcdf(path := tmp_path / "a.nc", engine=engine, encoding={"rain": packing})

    with pytest.raises(bi.InputError, match=r"variables rain, snow\. Choose one, as in .*nc:rain"):
        bi.load_images(path)
    for name in (f"{path}:rain", f'NETCDF:"{path}":rain', f"{tmp_path}/*.nc:rain"):
        images = bi.load_images(name)
        np.testing.assert_array_equal(spread(images), rain)
    assert images.subjects[1].startswith("2020-01-02")
    second = bi.load_raster(f"{path}:rain", 2)
    np.testing.assert_array_equal(spread(second)[0], rain[1])
    with written_back(second, tmp_path) as written:
        assert (written.crs.to_epsg(), written.xy(0, 0)) == (4326, (340, 50))


def test_netcdf_with_a_model_calendar_and_a_crs_by_parameters(tmp_path):
    mapping = {"grid_mapping_name": "lambert_azimuthal_equal_area"}
    mapping |= {"longitude_of_projection_origin": 10.0, "latitude_of_projection_origin": 52.0}
    coords = {
        "time": ("time", [0, 30], {"units": "days since 2000-01-01", "calendar": "360_day"}),
        "y": (
            "y",
            -1e3 * np.arange(12),
            {"standard_name": "projection_y_coordinate", "units": "m"},
        ),
        "x": ("x", 1e3 * np.arange(10), {"standard_name": "projection_x_coordinate", "units": "m"}),
    }
    heat = (("time", "y", "x"), np.array([IMAGE, IMAGE + 1.0]), {"grid_mapping": "laea"})
    xr.Dataset({"heat": heat, "laea": ((), 0, mapping)}, coords).to_netcdf(tmp_path / "a.nc")
    with written_back(bi.load_raster(tmp_path / "a.nc", 2), tmp_path) as file:
        np.testing.assert_array_equal(file.read(1), IMAGE + 1)
        assert (file.crs.to_dict()["proj"], file.crs.to_dict()["lat_0"]) == ("laea", 52)
