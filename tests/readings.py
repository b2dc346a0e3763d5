"""Whole arrays from saved files, to hold against those that an earlier version read from them.

A record is ``np.savez_compressed`` of these arrays, each under "FILE/NAME". Like the files that
they describe, the records are never written again.
"""

import warnings
from pathlib import Path

import numpy as np

import bayesimg as bi

FIXTURES = Path(__file__).resolve().parent / "fixtures"

# Shares of an array's largest value. Stored numbers come back as they were. Computed ones pass
# through a factorisation, and sign flips are summed in single precision; both vary with the BLAS.
STORED, COMPUTED, RESAMPLED = 1e-12, 1e-8, 1e-5
DRAWN = ("lower", "upper", "critical_value")


def comparison(path, new=None):
    """The fit, its prediction from `new`, the saved bands, and a new seeded band."""
    opened = bi.load_comparison(path)
    fit = opened.fit
    with warnings.catch_warnings(action="ignore", category=bi.BayesimgWarning):
        # The records of a concurrent regression are of its blockwise band.
        method = "blockwise" if isinstance(fit, bi.ConcurrentFit) else "auto"
        found = _band("new band", fit.band(0.9, method, draws=100, seed=1))
        found |= _labelled("prediction", fit.predict(new))
        if isinstance(fit.model, bi.ThinPlate):
            # Its normal draws go along eigenvectors, whose signs vary with the BLAS. Weights
            # belong to rows, so the weighted band's limits are the same everywhere.
            found = {name: array for name, array in found.items() if not name.endswith(DRAWN)}
            found |= _band("new weighted band", fit.band(0.9, "weighted", draws=20, seed=1))
    found |= _labelled("estimate", fit.estimate) | {"se": fit.se}
    for name, band in opened.bands.items():
        found |= _band(f"saved {name}", band)
    return found


def posterior(path):
    return draws(bi.load_posterior(path))


def draws(opened):
    found = _labelled("mean", opened.mean) | {"sd": opened.sd}
    found |= {f"draws of {name}": each for name, each in opened.idata["posterior"].items()}
    if isinstance(opened, bi.HierarchicalPosterior):
        found |= _labelled("prediction", opened.predict(draws=1, seed=1))
    return found


def assert_as_recorded(found, record, file):
    with np.load(FIXTURES / record) as arrays:
        names = [name for name in arrays if name.startswith(f"{file}/")]
        expected = {name.removeprefix(f"{file}/"): arrays[name] for name in names}
    assert sorted(found) == sorted(expected)
    for name, array in expected.items():
        assert np.shape(found[name]) == array.shape, name
        if array.dtype.kind == "f":
            size = np.abs(array[np.isfinite(array)]).max()
            np.testing.assert_allclose(found[name], array, 0, _share(name) * size, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], array, err_msg=name)


def _share(name):
    if name.startswith("new") and name.endswith(DRAWN):
        return RESAMPLED
    return COMPUTED if name.startswith(("new", "prediction")) else STORED


def _band(name, band):
    parts = ("lower", "upper", "center", "se", "critical_value", "level", "method")
    return {f"{name} {part}": np.asarray(getattr(band, part)) for part in parts}


def _labelled(name, image):
    found = {name: image, f"{name} dims": np.array(image.dims)}
    for axis, labels in image.coords.items():
        numeric = labels.dtype.kind in "fiu"
        found[f"{name} along {axis}"] = labels.to_numpy().astype(float if numeric else str)
    return found
