"""Warnings pass from files to models, fits, their views and reports."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import bayesimg as bi
from tests.bayesimg.comparison.test_report_contents import warnings_in
from tests.examples import render


def adaptive(folder):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(20, 5, 5))
    values[:, 0, 0] = np.nan
    values[:, 1, 1] = 1
    np.save(folder / "scans.npy", values)
    rows = "".join(f"{age},Zürich\n" for age in rng.integers(20, 60, 20))
    (folder / "t.csv").write_text(f"age,city\n{rows}", "cp1252")
    images = bi.load_images(folder / "scans.npy", np.ones((5, 5)))
    model = bi.AdaptiveRegression(images, "~ age", bi.read_table(folder / "t.csv"), 1)
    return model.fit().contrast(decade="10*age").at_scale(0)


def masked_images():
    values = np.random.default_rng(0).normal(size=(20, 8, 8))
    values[:, 0, 0] = np.nan
    return bi.Images(values, np.ones((8, 8)))


def mean(folder):
    model = bi.MeanImage(masked_images(), penalty_grid=[1e-9, 1e-8, 1e-7])
    model.fit()  # which chooses the penalty, and warns of it, for the next fit too
    return model.fit()


def regression(folder):
    return bi.ImageRegression(masked_images(), "~ x", {"x": np.arange(20.0)}).fit().contrast("x")


def thin_plate(folder):
    coords, values, _ = bi.simulate_thin_plate(40)
    values[3] = np.nan
    return bi.ThinPlate(coords, pd.Series(values)).fit().grid(5)


def concurrent(folder):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1, 16, 16))
    y = 2 * x + rng.normal(size=x.shape)
    x[:, 0, 0] = np.nan
    return bi.ConcurrentRegression(y[0], {"x": bi.Images(x, np.ones((16, 16)))}).fit()


@pytest.mark.parametrize("analysis", [adaptive, mean, regression, thin_plate, concurrent])
def test_a_fit_keeps_what_was_warned_of_in_making_it(analysis, tmp_path, small_fit):
    with pytest.warns(bi.BayesimgWarning) as caught:
        analysis(tmp_path)
    expected = sorted({str(w.message) for w in caught if w.category is bi.BayesimgWarning})
    with warnings.catch_warnings(action="ignore"):
        fit = analysis(tmp_path)
        band = fit.band(draws=20)
    fit.save(tmp_path / "fit.nc")
    for each in (fit, bi.load_fit(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert sorted(each.warnings) == expected
    assert set(warnings_in(render(bi.compare(fit, band)))) == {*expected, *band.warnings}
    assert small_fit.warnings == ()


def test_reopened_images_bring_only_their_own_warnings(tmp_path):
    with pytest.warns(bi.BayesimgWarning):
        adaptive(tmp_path).save(tmp_path / "fit.nc")
    fit = bi.load_fit(tmp_path / "fit.nc")
    assert len(fit.warnings) == 3
    (message,) = fit.model.images.warnings
    assert "NaN in every image" in message
