import numpy as np
import pytest
import rasterio

import bayesimg as bi
from tests.bayesimg.cli.running import run
from tests.rasters import grid, labelled, spread, write

RED, NIR = np.random.default_rng(0).integers(8000, 60000, (2, 16, 16), dtype="uint16")
LANDSAT = {"scale": 2.75e-5, "offset": -0.2}
DECLARED = {"scales": [2.75e-5], "offsets": [-0.2]}


def plain(red, nir, scale=1.0, offset=0.0):
    red, nir = (band.astype(float) * scale + offset for band in (red, nir))
    return (nir - red) / (nir + red)


def test_unsigned_bands_neither_wrap_nor_overflow(tmp_path):
    scene = write(tmp_path / "scene.tif", np.array([RED, NIR]))
    files = write(tmp_path / "r.tif", RED), write(tmp_path / "n.tif", NIR)
    turned = labelled(RED), labelled(NIR).transpose()
    loaded = [bi.load_raster(file) for file in files]
    for pair in (files, (f"{scene}:1", f"{scene}:2"), (RED, NIR), turned, loaded):
        np.testing.assert_allclose(spread(bi.ndvi(*pair))[0], plain(RED, NIR))


@pytest.mark.parametrize(
    ("declared", "given"), [(DECLARED, {}), ({}, LANDSAT), (DECLARED, LANDSAT)]
)
def test_the_offset_applies_once_and_not_to_the_scenes_border(tmp_path, declared, given):
    red, nir = RED.copy(), NIR.copy()
    red[0] = nir[0] = 0
    nir[5, 5] = 1
    files = write(tmp_path / "r.tif", red, then=declared)
    index = bi.ndvi(files, write(tmp_path / "n.tif", nir, then=declared, nodata=1), **given)
    expected = np.where(nir > 1, plain(red, nir, **LANDSAT), np.nan)
    np.testing.assert_allclose(spread(index)[0], expected)


def test_doubtful_numbers_are_pointed_out(tmp_path):
    red = RED.copy()
    red[0, :3] = 0
    with pytest.warns(bi.BayesimgWarning, match="stores 0 in 3 pixels"):
        assert bi.ndvi(red, NIR).values[0, 0] == 1
    assert bi.ndvi(red, NIR, nodata=0).mask.sum() == 253
    red[0, :3] = 7000
    with pytest.warns(bi.BayesimgWarning, match="3 of 256 pixels are left out"):
        index = bi.ndvi(red, NIR, **LANDSAT)
    assert (index.mask.sum(), len(index.warnings)) == (253, 1)
    named = write(tmp_path / "LC08_L2SP_214065_20200101_20200823_02_T1_SR_B4.TIF", RED)
    with pytest.warns(bi.BayesimgWarning, match="offset of -0.2"):
        bi.ndvi(named, NIR)
    assert not bi.ndvi(named, NIR, offset=0).warnings


@pytest.mark.parametrize("fine_is_red", [True, False])
def test_the_finer_band_is_averaged_before_the_ratio(tmp_path, fine_is_red):
    files = [
        write(tmp_path / "a.tif", RED, grid(10)),
        write(tmp_path / "b.tif", NIR[:8, :8], grid(20)),
    ]
    with pytest.warns(bi.BayesimgWarning, match=r"different grids.*\(average\)"):
        index = bi.ndvi(*files[:: 1 if fine_is_red else -1])
    expected = plain(RED.reshape(8, 2, 8, 2).mean(axis=(1, 3)), NIR[:8, :8])
    np.testing.assert_allclose(spread(index)[0], expected if fine_is_red else -expected)


def test_shifted_bands_meet_on_the_ground(tmp_path):
    files = write(tmp_path / "r.tif", RED), write(tmp_path / "n.tif", NIR, grid(east=60))
    with pytest.warns(bi.BayesimgWarning, match="different grids"):
        index = spread(bi.ndvi(*files))[0]
    np.testing.assert_allclose(index[:, 2:], plain(RED[:, 2:], NIR[:, :-2]))
    assert np.isnan(index[:, :2]).all()


def test_bad_bands_are_refused(tmp_path):
    scaled = write(tmp_path / "r.tif", RED, then=DECLARED)
    for red, nir, options, message in [
        (RED, RED, {}, "same image"),
        (RED, NIR[:8], {}, "not on one grid"),
        ([RED, RED], NIR, {}, "2 red images and 1"),
        (RED, NIR, {"offset": -1e6}, "positive reflectances"),
        (RED, NIR, {"scale": 0}, "scale"),
        (scaled, NIR, {"scale": 1e-4}, "declares a scale"),
    ]:
        with pytest.raises(bi.InputError, match=message):
            bi.ndvi(red, nir, **options)


def test_the_command_takes_two_files_in_either_way(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write("r.tif", RED)
    write("n.tif", NIR)
    noise = np.random.default_rng(1).normal(0, 1e-3, RED.shape)
    write("x.tif", plain(RED, NIR, **LANDSAT) / 2 + noise)
    rest = ["--covariate", "x=x.tif", "--sampler", "none", "--draws", 40, "--overwrite"]
    rest += ["--out", "out", "--ndvi-scale", 2.75e-5, "--ndvi-offset", -0.2]
    for bands in ("--red r.tif --nir n.tif:1", "--ndvi r.tif,n.tif"):
        assert run("concurrent", *bands.split(), *rest) == 0
        with rasterio.open("out/x_estimate.tif") as slope:
            assert (slope.transform, slope.crs) == (grid(), "EPSG:32633")
            np.testing.assert_allclose(slope.read(1), 2, atol=0.02)
    for bands, message in [
        ("--red r.tif", "both --red and --nir"),
        ("r.tif --red r.tif --nir n.tif", "no RESPONSE"),
        ("--red r.tif --red x.tif --nir n.tif", "2 red images and 1"),
        ("--ndvi 3,4", "with a RESPONSE"),
        ("x.tif --ndvi r.tif,n.tif", "two files without one"),
        ("--ndvi r.tif", "in one way"),
        ("x.tif", "need two bands"),
    ]:
        assert run("concurrent", *bands.split(), *rest) == 2
        assert message in capsys.readouterr().err
