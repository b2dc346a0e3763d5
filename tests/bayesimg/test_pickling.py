"""Every model and result can be copied, or sent to another process, and stays unchangeable."""

import copy
import io
import pickle
import subprocess
import sys
import warnings
from dataclasses import FrozenInstanceError

import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesimg as bi
from tests import examples

MAPS = ("estimate", "se", "lower", "upper", "mean", "sd", "corrected_p", "effects")
ARRAYS = ("coefficients", "values", "mask", "vertices", "triangles")


def copies(thing):
    joblib.dump(thing, file := io.BytesIO())
    file.seek(0)
    pickles = [pickle.loads(pickle.dumps(thing, protocol)) for protocol in (4, 5)]
    return [*pickles, copy.deepcopy(thing), joblib.load(file)]


def check_copies(thing):
    """Once as it is, and once more with the caches that the checks have filled."""
    for _ in range(2):
        for again in copies(thing):
            assert (type(again), repr(again)) == (type(thing), repr(thing))
            for name in (*MAPS, *ARRAYS):
                original = getattr(thing, name, None)
                if isinstance(original, np.ndarray | xr.DataArray):
                    ours, theirs = np.asarray(getattr(again, name)), np.asarray(original)
                    np.testing.assert_array_equal(ours, theirs)
                    assert ours.flags.writeable == theirs.flags.writeable, name


@pytest.mark.parametrize("name", examples.NEW)
def test_models_and_results_come_back(name, tmp_path):
    fit = examples.fit(name)
    check_copies(fit)
    band, prediction = fit.band(draws=40), fit.predict(examples.NEW[name])
    with warnings.catch_warnings(action="ignore"):  # so few draws do not converge
        drawn = [fit.sample(kind, "auto", 20, chains=1, tune=20) for kind in fit.kinds]
    tests = [fit.test(correction="fdr")] if hasattr(fit, "test") else []
    parts = [getattr(fit.model, part, None) for part in ("images", "mesh", "basis")]
    others = [fit.model, fit.summary(), getattr(fit, "covariance", None), *parts]
    comparison = bi.compare(fit, band, *drawn, *tests)
    for posterior in drawn:
        assert "beta" in posterior.idata["posterior"]
    for thing in (fit, band, comparison, *drawn, *tests, *others):
        check_copies(thing)

    for again in copies(comparison):
        pd.testing.assert_frame_equal(again.table, comparison.table)
        xr.testing.assert_allclose(again.fit.band(draws=40).upper, band.upper, rtol=1e-12)
        xr.testing.assert_identical(again.fit.predict(examples.NEW[name]), prediction)
        xr.testing.assert_identical(again.fit.model.fit().estimate, fit.model.fit().estimate)
        assert not again.posteriors["raw"].idata["posterior"]["beta"].to_numpy().flags.writeable
        with pytest.raises(FrozenInstanceError):
            again.fit.penalty = 0
        with pytest.raises(TypeError):
            again.bands["other"] = band
    fit.save(tmp_path / "fit.nc")
    check_copies(bi.load_fit(tmp_path / "fit.nc"))


def test_views_studies_and_errors_come_back():
    check_copies(examples.fit("thin-plate").grid(5, (1, 0)))
    check_copies(examples.fit("adaptive").at_scale(1).within(np.indices((8, 8))[0] > 3))
    check_copies(bi.ThinPlate(*bi.simulate_thin_plate(30)[:2], "logistic", rank=20))
    check_copies(bi.study(lambda seed: (examples.fit("mean"), 0), "auto", 1, draws=20, jobs=1))
    for error in (bi.InputError, bi.ConvergenceError, bi.BayesimgWarning):
        check_copies(error("The cause."))


def test_a_fresh_process_gets_the_same_bands():
    fits = [examples.fit(name) for name in examples.NEW]
    comparisons = [bi.compare(fit, fit.band(draws=40)) for fit in fits]
    code = "import pickle, sys; given = pickle.load(sys.stdin.buffer); "
    code += "pickle.dump([c.fit.band(draws=40) for c in given], sys.stdout.buffer)"
    sent = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(comparisons))
    for band, comparison in zip(pickle.loads(sent), comparisons, strict=True):
        (original,) = comparison.bands.values()
        xr.testing.assert_allclose(band.upper, original.upper, rtol=1e-10)
