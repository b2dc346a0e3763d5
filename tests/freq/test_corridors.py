import numpy as np
import pytest
from scipy import stats

import bayesimg as bi
import freq

CORRIDORS = {
    "sign-flip": freq.sign_flip_corridor,
    "weighted": freq.weighted_corridor,
    "recalibrated": freq.wild_corridor,
}


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("method", CORRIDORS)
def test_they_are_the_models_bands_on_the_models_basis(study, coarse, method, joint):
    images, table = study
    # The regression's weighted band has the wild one's standard error under the squared loss.
    loss = {"loss": "huber", "k": 1.0} if method == "weighted" else {}
    model = bi.ImageRegression(images, "~ x1", table, coarse, penalty=1e-7, **loss)
    band = model.fit().contrast("x1", "Intercept + x1").band(0.9, method, 60, 3, joint=joint)
    basis = model.bases["x1"]
    matrices = (basis.evaluate(images.coords), basis.penalty, 1e-7)
    loss = freq.Huber(1.0) if loss else None
    fit = freq.m_estimate(images.values, *matrices, design=model.design, loss=loss)
    ours = CORRIDORS[method](fit, 0.9, draws=60, seed=3, contrasts=[[0, 1], [1, 1]], joint=joint)
    for part in ("lower", "upper", "center", "se"):
        theirs = getattr(band, part).to_numpy().reshape(2, -1)
        np.testing.assert_allclose(getattr(ours, part), theirs, atol=1e-5)


def test_without_smoothing_sign_flips_give_the_largest_one_sample_t():
    values = np.random.default_rng(0).standard_t(5, (15, 6))
    corridor = freq.sign_flip_corridor(freq.m_estimate(values, np.eye(6)), 0.9, draws=200, seed=1)
    signs = np.random.default_rng(1).choice([-1, 1], (15, 200))
    flipped = (values - values.mean(axis=0))[..., None] * signs[:, None]
    largest = np.abs(stats.ttest_1samp(flipped, 0).statistic).max(axis=0)
    half = np.sort(largest)[179] * stats.sem(values)
    np.testing.assert_allclose(corridor.upper[0], values.mean(axis=0) + half, rtol=1e-4)


def test_without_smoothing_weighted_refits_are_weighted_means():
    values = np.random.default_rng(0).normal(size=(15, 6))
    corridor = freq.weighted_corridor(freq.m_estimate(values, np.eye(6)), 0.9, draws=50, seed=1)
    weights = np.random.default_rng(1).standard_exponential((50, 15))
    shifts = weights @ values / weights.sum(axis=1, keepdims=True) - values.mean(axis=0)
    largest = np.abs(shifts / stats.sem(values, ddof=0)).max(axis=1)
    assert corridor.critical_value[0] == pytest.approx(np.sort(largest)[44], rel=1e-5)


@pytest.mark.parametrize("corridor", CORRIDORS.values())
def test_a_point_with_few_values_has_infinite_limits(corridor):
    values = np.random.default_rng(0).normal(size=(15, 6))
    values[3:, 2] = np.nan
    values[:, 4] = np.nan
    found = corridor(freq.m_estimate(values, np.vander(np.arange(6.0), 2)), draws=40)
    assert np.isfinite(found.upper[0]).tolist() == [True, True, False, True, False, True]
    assert (found.lower[0, [2, 4]] == -np.inf).all()


@pytest.mark.parametrize("corridor", CORRIDORS.values())
def test_bad_arguments_are_named(corridor):
    values = np.random.default_rng(0).normal(size=(15, 6))
    fit = freq.m_estimate(values, np.eye(6))
    for settings, message in [
        ({"level": 95}, "between 0 and 1"),
        ({"draws": 5}, "at least 20 draws"),
        ({"contrasts": [1, 1]}, "1 weights"),
        ({"fit": values}, "m_estimate"),
        ({"fit": freq.m_estimate(values[:4], np.eye(6))}, "at least 6 subjects"),
        ({"fit": freq.m_estimate(np.ones((15, 6)), np.eye(6))}, "values that differ"),
    ]:
        with pytest.raises(ValueError, match=message):
            corridor(**{"fit": fit} | settings)


def test_the_wild_corridor_is_for_least_squares():
    values = np.random.default_rng(0).normal(size=(15, 6))
    with pytest.raises(ValueError, match="squared loss"):
        freq.wild_corridor(freq.m_estimate(values, np.eye(6), loss=freq.Huber(1.0)))
