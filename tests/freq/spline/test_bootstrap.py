import numpy as np
import pytest

import bayesimg as bi
from freq.inference.critical import critical_value
from freq.spline import bootstrap
from freq.spline.evidence import Smoothed
from freq.spline.studentised import Studentised
from tests import plain
from tests.examples import solution


# The smallest k sends replicates on to Newton's method.
@pytest.mark.parametrize("k", ["auto", 0.3, 0.01])
def test_each_replicate_equals_a_separate_weighted_fit(small_images, k):
    model = bi.MeanImage(small_images, k=k, penalty=1e-4)
    linear, (basis, energy) = solution(model).linear, plain.dense(model)
    multipliers = np.random.default_rng(0).standard_exponential((4, 24))
    replicates = linear.coefficients + bootstrap.weighted_shifts(linear, multipliers).T
    for theta, multiplier in zip(replicates, multipliers, strict=True):
        weights = multiplier[:, None] * linear.problem.weights.T
        expected = plain.irls(basis, energy, small_images.values, linear.problem.k, 1e-4, weights)
        np.testing.assert_allclose(basis @ theta, basis @ expected[0], atol=2e-6)


def test_the_critical_value_is_the_smallest_that_reaches_the_level():
    assert critical_value(np.arange(1, 101), 0.95) == 95
    assert critical_value(np.arange(1, 101), 0.951) == 96


def test_sign_flips_are_one_sample_t_statistics_of_the_influences():
    images, _ = bi.simulate_mean(12, "cubic", "none", mask=np.ones((14, 14)))
    linear = solution(bi.MeanImage(images, loss="squared", penalty=1e-4)).linear
    term = Studentised(Smoothed(linear, np.ones(1)))
    signs = np.random.default_rng(0).choice([-1, 1], (12, 30))
    centred = linear.influence(np.ones(1)) - linear.influence(np.ones(1)).mean(
        axis=1, keepdims=True
    )
    flipped = centred[..., None] * signs
    t = flipped.mean(axis=1) / flipped.std(axis=1, ddof=1) * np.sqrt(12)
    # Residuals are corrected for leverage before the flips and after, which cancels in t.
    squares = np.vstack(term.flipped(signs, np.asarray))
    np.testing.assert_allclose(np.sqrt(squares), np.abs(t), rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(term.se, np.sqrt(12) * centred.std(axis=1, ddof=1))
    np.testing.assert_allclose(term.degrees_of_freedom, 11)
