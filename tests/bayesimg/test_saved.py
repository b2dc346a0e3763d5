import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesimg as bi
from bayesimg.results.base import core_of
from tests import examples, readings
from tests.examples import render

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"


@pytest.mark.parametrize("name", examples.NEW)
def test_a_reopened_fit_predicts_plots_and_reports_the_same(name, tmp_path):
    fit, path = examples.fit(name), tmp_path / "fit.nc"
    fit.save(path)
    again = bi.load_fit(path)
    assert (type(again), again.summary()) == (type(fit), fit.summary())
    for part in ("estimate", "se"):
        xr.testing.assert_identical(getattr(again, part), getattr(fit, part))
    xr.testing.assert_allclose(
        again.predict(examples.NEW[name]), fit.predict(examples.NEW[name]), atol=1e-6
    )
    xr.testing.assert_allclose(again.band(draws=50).upper, fit.band(draws=50).upper, atol=1e-5)
    for ours, theirs in zip(
        core_of(again).tables().values(), core_of(fit).tables().values(), strict=True
    ):
        pd.testing.assert_frame_equal(ours, theirs, atol=1e-6)
    with xr.open_dataset(path, engine="h5netcdf") as plain:
        np.testing.assert_array_equal(plain["estimate"], fit.estimate)
        assert plain.attrs["format_version"] == 1
        assert json.loads(plain.attrs["package_versions"])["bayesimg"] == bi.__version__


def test_views_of_a_fit_stay_as_they_were(tmp_path):
    region = np.indices((8, 8))[0] > 3
    views = [examples.fit("thin-plate").grid(9, (1, 0))]
    views += [examples.fit("adaptive").at_scale(2).contrast(sum="x1 + Intercept").within(region)]
    views += [bi.ThinPlate(*bi.simulate_thin_plate()[:2], "absolute", penalty=1, rank=20).fit()]
    for view in views:
        view.save(tmp_path / "view.nc", overwrite=True)
        again = bi.load_fit(tmp_path / "view.nc")
        xr.testing.assert_allclose(again.band(draws=50).lower, view.band(draws=50).lower, atol=1e-5)


def test_bands_posteriors_and_comparisons_come_back(tmp_path):
    fit = examples.fit("regression")
    band, posterior = fit.band(0.9, draws=50, seed=4), fit.sample("hierarchical", "laplace", 10)
    comparison = bi.compare(fit, band, posterior)
    for name, result in (("band", band), ("posterior", posterior), ("all", comparison)):
        result.save(tmp_path / f"{name}.nc")
    xr.testing.assert_identical(bi.load_band(tmp_path / "band.nc").lower, band.lower)
    again, new = bi.load_posterior(tmp_path / "posterior.nc"), examples.NEW["regression"]
    assert again.summary() == posterior.summary()
    for group in ("posterior", "log_likelihood"):
        xr.testing.assert_equal(again.idata[group], posterior.idata[group])
    xr.testing.assert_allclose(again.predict(new, 3), posterior.predict(new, 3), rtol=1e-12)
    assert render(bi.load_comparison(tmp_path / "all.nc")) == render(comparison)
    with xr.open_dataset(tmp_path / "band.nc", engine="h5netcdf") as plain:
        assert plain.attrs["seed"] == "4"
    with pytest.raises(bi.InputError, match=r"holds a band. Open it with bi.load_band"):
        bi.load_fit(tmp_path / "band.nc")


@pytest.mark.parametrize("name", examples.NEW)
def test_files_of_format_1_still_open(name):
    """Never write these files again: they stand for what users have saved."""
    expected = json.loads((FIXTURES / "format-1/expected.json").read_text())[name]
    comparison = bi.load_comparison(FIXTURES / f"format-1/{name}.nc")
    fit = comparison.fit
    found = {
        "estimate": fit.estimate,
        "se": fit.se,
        "prediction": fit.predict(examples.NEW[name]),
        "upper": next(iter(comparison.bands.values())).upper,
    }
    for part, image in found.items():
        assert float(image.mean()) == pytest.approx(expected[part], abs=1e-6)
    assert float(fit.band(draws=200).upper.mean()) == pytest.approx(expected["upper"], rel=0.1)


@pytest.mark.parametrize("name", examples.NEW)
def test_files_of_format_1_give_the_arrays_that_they_first_gave(name):
    found = readings.comparison(FIXTURES / f"format-1/{name}.nc", examples.NEW[name])
    readings.assert_as_recorded(found, "format-1-as-read.npz", name)


@pytest.mark.parametrize("name", ["posterior-pymc-5", "posterior-pymc-6"])
def test_posteriors_of_format_1_give_the_arrays_that_they_first_gave(name):
    found = readings.posterior(FIXTURES / f"format-1/{name}.nc")
    readings.assert_as_recorded(found, "format-1-as-read.npz", name)


@pytest.mark.parametrize("written_under", ["pymc-5", "pymc-6"])
def test_posteriors_open_under_either_pymc(written_under):
    import arviz as az

    path = FIXTURES / f"format-1/posterior-{written_under}.nc"
    posterior = bi.load_posterior(path)
    with xr.open_dataset(path, engine="h5netcdf") as plain:
        assert json.loads(plain.attrs["package_versions"])["pymc"][0] == written_under[-1]
        np.testing.assert_allclose(posterior.mean, plain["mean"])
    assert float(az.rhat(posterior.idata, var_names=["sigma"])["sigma"]) < 1.3
    assert posterior.idata["sample_stats"]["diverging"].dtype == bool
    assert posterior.predict(draws=2).shape == (2, 36, 8, 8)


def test_opening_evaluates_nothing():
    code = "import sys, bayesimg as bi; [bi.load_fit(p).summary() for p in sys.argv[1:]]; "
    code += "print({'formulaic', 'pytensor', 'pymc'} & set(sys.modules))"
    paths = [FIXTURES / f"format-1/{name}.nc" for name in ("regression", "non-linear")]
    assert subprocess.check_output([sys.executable, "-c", code, *paths], text=True) == "set()\n"


def test_a_saved_formula_is_held_to_the_same_transforms(tmp_path):
    fit = examples.fit("adaptive")
    object.__setattr__(
        core_of(fit).solution.design, "formula", f"~ open('{tmp_path / 'ran'}', 'w')"
    )
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(bi.InputError, match="A formula may use"):
        bi.load_fit(tmp_path / "fit.nc").predict(examples.NEW["adaptive"])
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
def test_an_earlier_file_survives(small_fit, tmp_path, monkeypatch, fault):
    (path := tmp_path / "fit.nc").write_text("earlier")
    with pytest.raises(bi.InputError, match="overwrite=True"):
        small_fit.save(path)

    def fail(handle):
        raise fault

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(fault)):
        small_fit.save(path, overwrite=True)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "earlier")


def test_damaged_and_newer_files_are_named(small_fit, tmp_path):
    small_fit.save(path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    for content in (
        whole[: len(whole) // 2],
        b"text",
        whole.replace(b'"degree": 5', b'"degree": 4'),
    ):
        path.write_bytes(content)
        with pytest.raises(bi.InputError, match=r"^Cannot open .*fit\.nc.*$"):
            bi.load_fit(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(bi.InputError, match="Upgrade"):
        bi.load_fit(path)
