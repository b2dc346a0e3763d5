import nibabel as nib
import numpy as np
import pytest
import rasterio
import xarray as xr
from PIL import Image
from rasterio.warp import transform

import bayesimg as bi
from bayesimg.geometry.images import stack_of
from bayesimg.io import maps
from tests.examples import solution

AFFINE = np.array([[-2, 0, 0, 10], [0, 3, 0, -9], [0, 0, 4, 1], [0, 0, 0, 1.0]])
DATA = np.random.default_rng(0).integers(1, 250, (11, 6, 7, 5)).astype(np.float32)
SERIES, PICTURES = np.moveaxis(DATA, 0, -1), DATA[..., 0].astype(np.uint8)


def scaled():
    image = nib.Nifti1Image(
        (2 * SERIES - 20).astype(">i2"), AFFINE, nib.Nifti1Header(endianness=">"), dtype=">i2"
    )
    image.header.set_slope_inter(0.5, 10)
    return image


@pytest.mark.parametrize(
    ("name", "image", "suffix"),
    [
        ("a.nii", lambda: nib.Nifti2Image(SERIES, AFFINE), ".nii.gz"),
        ("a.nii.gz", lambda: nib.Nifti1Image(SERIES[..., None], AFFINE), ".nii.gz"),
        ("a.nii", scaled, ".nii.gz"),
        ("a.mgz", lambda: nib.MGHImage(SERIES, AFFINE), ".mgz"),
    ],
)
def test_volumes_read_alike_and_maps_suit_nilearn(tmp_path, name, image, suffix):
    from nilearn.image import load_img

    nib.save(image(), tmp_path / name)
    for source in (tmp_path / name, nib.load(tmp_path / name)):
        images = bi.load_images(source)
        np.testing.assert_array_equal(images.values, DATA.reshape(11, -1))
    maps.write(tmp_path, "map", DATA[2], stack_of(images).domain.placement)
    written = load_img(tmp_path / f"map{suffix}")
    assert written.get_data_dtype().name == "float32"
    np.testing.assert_allclose(written.affine, AFFINE)
    np.testing.assert_array_equal(written.get_fdata(), DATA[2])


def test_pictures_and_arrays_read_alike(tmp_path):
    frames = [Image.fromarray(picture) for picture in PICTURES]
    frames[0].save(tmp_path / "stack.tif", save_all=True, append_images=frames[1:])
    np.save(tmp_path / "stack.npy", PICTURES)
    for number, frame in enumerate(frames):
        frame.save(tmp_path / f"grey{number}.png")
        frame.convert("RGBA").save(tmp_path / f"rgba{number}.png")
        frame.convert("P").save(tmp_path / f"palette{number}.png")
        frame.save(tmp_path / f"one{number}.tiff")
        np.save(tmp_path / f"one{number}.npy", PICTURES[number])
    for pattern in (
        "stack.tif",
        "stack.npy",
        "grey*",
        "rgba*",
        "palette*",
        "one*.tiff",
        "one*.npy",
    ):
        np.testing.assert_array_equal(
            bi.load_images(tmp_path / pattern).values, PICTURES.reshape(11, -1)
        )
    picture = bi.load_images(tmp_path / "grey*")
    assert (stack_of(picture).domain.dims, picture.coords[0].tolist()) == (
        ("y", "x"),
        [5, 0],
    )  # top left

    Image.fromarray(DATA[0, ..., :3].astype(np.uint8)).save(tmp_path / "colour.png")
    with pytest.raises(bi.InputError, match="in colour"):
        bi.load_images(tmp_path / "colour.png")
    green = bi.load_images(tmp_path / "colour.png", band=2)
    np.testing.assert_array_equal(green.values[0], DATA[0, ..., 1].ravel())


def test_a_data_array_keeps_its_names_and_places():
    coords = {"lat": 50 - np.arange(6) / 2, "lon": np.arange(7.0), "subject": [*"abcdefghijk"]}
    images = bi.load_images(xr.DataArray(np.moveaxis(PICTURES, 0, -1), coords))
    estimate = bi.AdaptiveRegression(images, "~ 1", scales=0).fit().estimate
    assert images.subjects[:2] == ("a", "b")
    assert estimate.sel(lat=49, lon=3).item() == pytest.approx(PICTURES[:, 2, 3].mean())


def test_slices_by_millimetres_and_the_automatic_mask():
    series = SERIES.copy()
    series[0], series[1, :2] = 0, np.nan
    image = nib.Nifti1Image(series, AFFINE)
    images = bi.load_images(image, slice=("z", "10mm"))
    np.testing.assert_array_equal(images.values, bi.load_images(image, slice=("z", 2)).values)
    assert "left out 2 NaN, 7 zero" in bi.MeanImage(images).fit().summary()
    with pytest.raises(bi.InputError, match="runs from 1 to 17"):
        bi.load_images(image, slice=("z", "40mm"))


def test_a_mask_on_another_grid_is_resampled_as_by_nilearn():
    from nilearn.image import resample_to_img

    image = nib.Nifti1Image(SERIES, AFFINE)
    fine = np.array([[0.9, 0, 0, -1.1], [0, 0.9, 0, -10.2], [0, 0, 0.9, 0.3], [0, 0, 0, 1]])
    mask = nib.Nifti1Image((np.random.default_rng(0).random((15, 25, 22)) > 0.5).astype("u1"), fine)
    with pytest.raises(bi.InputError, match=r"\(15, 25, 22\).*\(6, 7, 5\).*resample_mask"):
        bi.load_images(image, mask)
    expected = resample_to_img(mask, image, "nearest").get_fdata()
    np.testing.assert_array_equal(bi.load_images(image, mask, resample_mask=True).mask, expected)


def test_a_raster_has_its_scale_nodata_and_zeros(geotiff, tmp_path):
    bands = DATA[:2, ..., 0].astype(np.int16)
    bands[1, 0, :2] = -99, -6
    path = geotiff("a.tif", bands, nodata=-99, scales=(1, 0.5), offsets=(0, 3))
    images = bi.load_raster(path, 2)
    np.testing.assert_array_equal(images.values[0], 0.5 * bands[1].ravel()[1:] + 3)
    assert images.coords[0].tolist() == [9_120_000 - 15, 290_000 + 45]
    maps.write(tmp_path, "map", images.mask, stack_of(images).domain.placement)
    with rasterio.open(path) as source, rasterio.open(tmp_path / "map.tif") as written:
        assert (written.crs, written.transform, written.dtypes) == (
            source.crs,
            source.transform,
            ("float32",),
        )
    for band, message in ((None, "2 bands"), (3, "no band 3")):
        with pytest.raises(bi.InputError, match=message):
            bi.load_raster(path, band)


def test_covariates_come_to_the_responses_grid_and_crs(geotiff):
    rng = np.random.default_rng(0)
    response = geotiff("y.tif", rng.normal(size=(1, 16, 16)))
    lon = -34.92 + 0.001 * (np.arange(40) + 0.5) + np.zeros((1, 40, 1))
    degrees = {"step": 0.001, "corner": (-34.92, -7.94), "crs": "EPSG:4674"}
    classes = rng.choice([1, 5, 9], lon.shape).astype(np.uint8)
    files = {
        "lon": geotiff("lon.tif", lon, **degrees),
        "cover": geotiff("c.tif", classes, **degrees),
    }
    model = bi.ConcurrentRegression(response, files, categorical=["cover"])
    north, east = solution(model).layers.domain.points.T
    expected = transform("EPSG:31985", "EPSG:4674", east, north)[0]
    np.testing.assert_allclose(
        solution(model).layers.covariates["lon"].ravel(), expected, rtol=0, atol=1e-5
    )
    assert model.terms == ("Intercept", "lon", "cover[T.5]", "cover[T.9]")
    with pytest.raises(bi.InputError, match="do not overlap"):
        bi.ConcurrentRegression(response, {"far": geotiff("far.tif", lon, corner=(0, 0))})


@pytest.mark.parametrize("name", ["a.nii", "a.mgz", "a.gii", "a.tif", "a.png", "a.npy"])
def test_a_truncated_file_is_named_in_one_line(tmp_path, name):
    path, picture = (
        tmp_path / name,
        np.random.default_rng(0).integers(255, size=(60, 60), dtype="u1"),
    )
    if name == "a.npy":
        np.save(path, picture)
    elif name in ("a.tif", "a.png"):
        Image.fromarray(picture).save(path)
    elif name == "a.gii":
        nib.save(nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(picture.ravel())]), path)
    else:
        nib.save(nib.Nifti1Image(SERIES, AFFINE), path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(bi.InputError, match=f"^Cannot read .*{name}.*$"):
        bi.load_images(path)


def test_a_huge_header_is_refused_before_anything_is_read(tmp_path):
    header = nib.Nifti1Header()
    header.set_data_shape((3000, 3000, 3000, 100))
    (tmp_path / "huge.nii").write_bytes(header.binaryblock + bytes(100))
    with pytest.raises(bi.InputError, match=r"huge\.nii, would need 86,400\.0 GB"):
        bi.load_images(tmp_path / "huge.nii")
