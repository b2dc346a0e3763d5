import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import rasterio
from scipy.spatial import ConvexHull

import bayesimg as bi
from tests.bayesimg.cli.running import QUICK, run

BARE = ["--sampler", "none", "--draws", "40"]


def test_smooth_keeps_every_row_and_its_report_can_be_made_again(tmp_path, capsys):
    ozone, out = bi.load_ozone(), tmp_path / "out"
    ozone.to_csv(tmp_path / "ozone.csv", sep=";", decimal=",", index=False)
    columns = ["--coords", "longitude,latitude", "--value", "ozone"]
    assert run("smooth", tmp_path / "ozone.csv", *columns, "--grid", 12, "--out", out, *QUICK) == 0
    assert "6 of 153 rows have a missing value" in capsys.readouterr().err
    known = ozone.dropna()
    fit = bi.ThinPlate(known[["longitude", "latitude"]], known["ozone"]).fit()
    maps, sites, grid = (pd.read_csv(out / f"{name}.csv") for name in ("maps", "sites", "grid"))
    np.testing.assert_allclose(maps["estimate"][known.index], fit.estimate[0])
    assert (len(maps), sites["outlier"].sum()) == (153, fit.outliers.sum())
    np.testing.assert_allclose(grid["estimate"], fit.predict(grid))

    assert run("report", out, "--out", tmp_path / "again.html") == 0
    assert (tmp_path / "again.html").read_text("utf-8") == (out / "report.html").read_text("utf-8")
    fit.save(tmp_path / "fit.nc")
    assert run("report", tmp_path / "fit.nc", "--out", tmp_path / "new", "--level", 0.9, *BARE) == 0
    assert "A 90% simultaneous" in (tmp_path / "new/report.html").read_text("utf-8")
    assert run("report", out, "--out", out) == 2
    assert (
        run("smooth", tmp_path / "ozone.csv", *columns[:3], "ozon", "--out", tmp_path / "no") == 2
    )
    assert "Did you mean 'ozone'?" in capsys.readouterr().err


def test_ndvi_on_elevation_overlays_the_scene(shared, tmp_path):
    scene, heights = (shared / "data/olinda" / n for n in ("L7_ETMs.tif", "olinda_dem_utm25s.tif"))
    arguments = ["--ndvi", "3,4", "--covariate", f"elevation={heights}", "--out", tmp_path]
    assert run("concurrent", scene, *arguments, *BARE) == 0
    with rasterio.open(scene) as source, rasterio.open(tmp_path / "fitted.tif") as fitted:
        assert (fitted.crs, fitted.shape) == (source.crs, source.shape)
        assert fitted.transform.almost_equals(source.transform)
        red, infrared = source.read((3, 4)).astype(float)
        ndvi, found = (infrared - red) / (infrared + red), fitted.read(1)
    explained = 1 - np.nanmean((ndvi - found) ** 2) / ndvi[~np.isnan(found)].var()
    assert explained == pytest.approx(bi.load_fit(tmp_path / "fit.nc").r_squared, abs=1e-4)
    assert explained > 0.3
    assert pd.read_csv(tmp_path / "effects.csv")["term"].tolist() == ["elevation"]
    assert (tmp_path / "elevation_identified.tif").exists()


def test_concurrent_takes_bands_and_replicates(geotiff, tmp_path, capsys):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2, 16, 16))
    files = [geotiff(f"y{n}.tif", 3 * x[1:] + rng.normal(0, 0.1, (1, 16, 16))) for n in (1, 2)]
    covariate = f"x={geotiff('x.tif', x)}"
    assert run("concurrent", *files, "--covariate", covariate, "--out", tmp_path / "out") == 2
    assert "FILE:BAND" in capsys.readouterr().err
    assert (
        run(
            "concurrent", *files, "--covariate", f"{covariate}:2", "--out", tmp_path / "out", *QUICK
        )
        == 0
    )
    assert "2 of 16 x 16 pixels" in capsys.readouterr().out
    with rasterio.open(tmp_path / "out/x_estimate.tif") as slope:
        np.testing.assert_allclose(slope.read(1), 3, atol=0.1)


def test_adaptive_on_whole_real_volumes(shared, tmp_path, capsys):
    folder = shared / "data/emotion_regulation"
    design = ["--table", folder / "behaviour.txt", "--formula", "~ Y_Reappraisal_Success"]
    assert run("adaptive", folder / "*.hdr", *design, "--out", tmp_path, *BARE) == 0
    assert "82 too few data" in capsys.readouterr().err
    images, table = bi.load_images(folder / "*.hdr"), bi.read_table(folder / "behaviour.txt")
    whole = ~np.isnan(images.values).any(axis=0)
    slopes = np.polyfit(table["Y_Reappraisal_Success"], images.values[:, whole], 1)[0]
    written = nib.load(tmp_path / "Y_Reappraisal_Success_estimate.nii.gz")
    np.testing.assert_array_equal(written.affine, nib.load(next(folder.glob("*.hdr"))).affine)
    assert np.corrcoef(written.get_fdata().ravel()[whole], slopes)[0, 1] > 0.85


def test_adaptive_on_a_surface(tmp_path, capsys):
    rng = np.random.default_rng(0)
    height, angle = np.linspace(-0.998, 0.998, 500), np.pi * (3 - 5**0.5) * np.arange(500)
    ring = np.sqrt(1 - height**2)
    vertices = np.float32(
        50 * np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    )
    parts = {"pointset": vertices, "triangle": ConvexHull(vertices).simplices}
    arrays = [nib.gifti.GiftiDataArray(data, intent) for intent, data in parts.items()]
    nib.save(nib.GiftiImage(darrays=arrays), tmp_path / "sphere.surf.gii")
    for n in range(24):
        values = np.float32(rng.normal(size=500) + 6 * (n % 2) * (height > 0.7))
        nib.save(
            nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(values)]), tmp_path / f"s{n}.func.gii"
        )
    pd.DataFrame({"group": [0, 1] * 12}).to_csv(tmp_path / "t.csv", index=False)
    arguments = [tmp_path / "s*.func.gii", "--table", tmp_path / "t.csv", "--formula", "~ group"]
    arguments += ["--correction", "rft", "--out", out := tmp_path / "out"]
    assert run("adaptive", *arguments) == 2
    assert "--surface" in capsys.readouterr().err
    assert run("adaptive", *arguments, "--surface", tmp_path / "sphere.surf.gii", *QUICK) == 0
    np.testing.assert_array_equal(
        nib.load(out / "wald-significant.func.gii").agg_data(), height > 0.7
    )
    (cluster,) = pd.read_csv(out / "clusters.csv").itertuples()
    assert (cluster.pixels, cluster.z > 35) == ((height > 0.7).sum(), True)
    assert (
        bi.load_fit(out / "fit.nc").test(correction="rft").clusters["pixels"][0] == cluster.pixels
    )
