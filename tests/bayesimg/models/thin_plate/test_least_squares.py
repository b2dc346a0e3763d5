"""The fit that needs no eigenvectors, against the smoother's matrix written out."""

import pickle

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import xlogy

import bayesimg as bi
from freq.linalg.tridiagonal import Tridiagonal

RNG = np.random.default_rng(0)
COORDS, VALUES, _ = bi.simulate_thin_plate(90, "waves")
COORDS[-10:] = COORDS[:10]
HEIGHT = np.sin(40 * COORDS[:, 0])
WEIGHTS = RNG.uniform(0.5, 3, 90)
NEW = RNG.random((7, 2))


def design(points, covariate):
    squares = cdist(points, COORDS, "sqeuclidean")
    kernel = xlogy(squares, squares) / (16 * np.pi)
    return np.column_stack([kernel, np.ones(len(points)), points, covariate])


def coefficients(penalty):
    """The matrix from values to the coefficients of kernels, plane and covariate."""
    top = design(COORDS, HEIGHT)
    system = np.vstack([top, np.hstack([top[:, 90:].T, np.zeros((4, 4))])])
    system[range(90), range(90)] += 2 * 90 * penalty / WEIGHTS
    return np.linalg.inv(system)[:, :90]


def refuse(self):
    raise AssertionError("the eigenvectors were worked out")


@pytest.mark.parametrize("penalty", ["gcv", 1e-7, 10.0])
def test_fit_criterion_and_predictions_need_no_eigenvectors(monkeypatch, penalty):
    monkeypatch.setattr(Tridiagonal, "eigenvectors", refuse)
    options = {"covariates": HEIGHT, "weights": WEIGHTS, "penalty": penalty}
    fit = bi.ThinPlate(COORDS, VALUES, "squared", **options).fit()
    spline = coefficients(fit.penalty) @ VALUES
    np.testing.assert_allclose(fit.estimate[0], design(COORDS, HEIGHT) @ spline, atol=1e-8)
    predicted = fit.predict(NEW, covariates=NEW[:, 0] ** 2)
    np.testing.assert_allclose(predicted, design(NEW, NEW[:, 0] ** 2) @ spline, atol=1e-8)
    for trial in fit.selection.itertuples():
        smoother = design(COORDS, HEIGHT) @ coefficients(trial.penalty)
        misfit = np.mean(WEIGHTS * (VALUES - smoother @ VALUES) ** 2)
        assert trial.degrees_of_freedom == pytest.approx(np.trace(smoother))
        assert trial.criterion == pytest.approx(misfit / (1 - np.trace(smoother) / 90) ** 2)


@pytest.mark.parametrize("geometry", ["plane", "sphere"])
def test_it_is_the_fit_that_the_functions_give(tmp_path, geometry):
    model = {"coords": 60 * COORDS, "values": 1e6 + VALUES, "loss": "squared", "geometry": geometry}
    full = bi.ThinPlate(**model).fit()
    quick = pickle.loads(pickle.dumps(bi.ThinPlate(**model, penalty=full.penalty).fit()))
    quick.save(tmp_path / "fit.nc")
    for fit in (quick, bi.load_fit(tmp_path / "fit.nc")):
        for derivative in (None, (0, 1)):
            ours, theirs = (each.predict(60 * NEW, derivative) for each in (fit, full))
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-7)
        np.testing.assert_allclose(fit.coefficients, full.coefficients, atol=1e-7)
        np.testing.assert_allclose(fit.se, full.se, rtol=1e-6)
