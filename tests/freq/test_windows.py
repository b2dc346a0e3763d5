import numpy as np
import pytest
import statsmodels.api as sm
from scipy import ndimage, stats

from freq.windows.clustered import clustered, satterthwaite
from freq.windows.layout import Layout
from freq.windows.local import LocalSlopes
from freq.windows.overall import against_copies, overall_slopes
from freq.windows.scene import Scene
from freq.windows.slopes import Windows
from freq.windows.whitening import Filter, filtered
from tests.rasters import smooth_field


def local_slopes(y, *covariates, side=None):
    return LocalSlopes(Scene(y[None], [x[None] for x in covariates]), side)


def limits(local, level=0.95, seed=0):
    generators = np.random.default_rng(seed).spawn(100)
    se, critical = local.band(level, generators, False, None, lambda _: None)
    return local.estimate, critical[:, None, None] * se


def test_a_window_is_weighted_least_squares_with_soft_sides():
    rng = np.random.default_rng(0)
    x, z, y = rng.normal(3, 2, (3, 70, 45))
    y[rng.random(y.shape) < 0.1] = np.nan
    scene = Scene(y[None], [x[None], z[None]])
    windows = Windows(scene, filtered(scene, Filter(0, 0)), 32)
    for place in [(0, 0), (4, 2), (8, 4)]:
        # Blocks of 4 pixels, at distances from a centre that lies every 8 pixels.
        away = [
            np.abs(np.arange(n) // 4 * 4 + 2 - (8 * p + 4))
            for n, p in zip(y.shape, place, strict=True)
        ]
        weights = np.outer(*(np.clip((20 - each) / 8, 0, 1) for each in away)).ravel()
        design = sm.add_constant(np.column_stack([x.ravel(), z.ravel()]))
        theirs = sm.WLS(y.ravel(), design, weights, missing="drop").fit()
        np.testing.assert_allclose(windows.estimate[:, *place], theirs.params, rtol=1e-6)


def by_block(design, values):
    gram = np.einsum("cis,cit->stc", design, design)[:, :, None, None]
    return clustered(gram, np.einsum("cis,ci->sc", design, values)[:, None, None], np.ones(1))


def test_the_variance_is_the_clustered_one_when_blocks_are_many():
    rng = np.random.default_rng(0)
    design = np.dstack([np.ones((400, 5)), rng.normal(size=(400, 1)) + rng.normal(size=(400, 5))])
    values = rng.normal(size=(400, 1)) + rng.normal(size=(400, 5))
    groups = {"groups": np.arange(2000) // 5}
    theirs = sm.OLS(values.ravel(), design.reshape(-1, 2)).fit("pinv", "cluster", groups)
    ours = np.linalg.norm(by_block(design, values).influence[:, 0, 0], axis=1)
    np.testing.assert_allclose(ours, theirs.bse, rtol=0.01)


def test_few_unequal_blocks_give_an_unbiased_variance_and_the_right_tail():
    rng = np.random.default_rng(0)
    sizes = np.geomspace(1, 12, 12)
    scores = np.sqrt(sizes) * rng.normal(size=(200_000, 12))
    fit = clustered(
        np.broadcast_to(sizes, (1, 1, 1, *scores.shape)), scores[None, None], np.ones(1)
    )
    variances = np.square(fit.influence[0, 0]).sum(axis=1)
    assert variances.mean() * sizes.sum() == pytest.approx(1, abs=0.01)
    beyond = np.mean(fit.estimate[0, 0] ** 2 > 25 * variances)
    assert beyond == pytest.approx(2 * stats.t.sf(5, fit.dof[0, 0, 0]), rel=0.25)
    assert beyond < stats.t.sf(5, satterthwaite(fit.share)[0, 0, 0]) * 2 / 1.3
    assert satterthwaite(np.full(12, 1 / 12)) == pytest.approx(11)


@pytest.mark.parametrize("side", [5, 16, 27, 32, 70])
def test_windows_of_any_side_are_centred_on_their_pixels(side):
    ramp = np.add.outer(np.arange(200.0), 2 * np.arange(181))
    layout = Layout(ramp.shape, side)
    found = layout.at_pixels(layout.averaged(ramp, np.ones((1, *ramp.shape)))[None])[0]
    inner = np.s_[side:-side, side:-side]
    np.testing.assert_allclose(found[inner], ramp[inner], atol=1e-9 if side % 16 == 0 else 1.5)
    assert layout.taper.sum() * layout.grid.side**2 == pytest.approx(side**2)


@pytest.mark.parametrize("width", [0, 1, 4])
def test_the_band_and_the_overall_interval_hold_under_smooth_noise(width):
    held = []
    for seed in range(30):
        rng = np.random.default_rng([width, seed])
        x = smooth_field(rng, 2, (64, 64))
        local = local_slopes(1 + 0.5 * x + smooth_field(rng, width, x.shape), x)
        center, half = limits(local, 0.9)
        overall = overall_slopes(local)
        inside = np.abs(center - [[[1]], [[0.5]]]) <= half
        t = abs(overall.slope[0] - 0.5) / overall.se[0]
        held.append([*inside.all(axis=(1, 2)), t < stats.t.ppf(0.95, overall.dof[0])])
        assert overall.se[0] < 0.15
    assert np.mean(held, axis=0).min() > 0.9 - 3 * np.sqrt(0.9 * 0.1 / 30)


def test_a_step_is_found_and_its_plain_average_covered():
    rng = np.random.default_rng(0)
    x = smooth_field(rng, 1, (128, 128))
    slope = np.where(np.arange(128) < 70, 0.0, 1.0) + np.zeros((128, 1))
    local = local_slopes(slope * x + smooth_field(rng, 3, x.shape), x, side=32)
    center, half = limits(local)
    average = ndimage.uniform_filter(slope, 32, mode="nearest")
    assert (np.abs(center[1] - average) <= half[1]).all()
    assert (center[1] > half[1])[:, 90:].all()
    assert np.median(half[1]) < 0.2


def test_only_correlated_noise_is_called_so():
    rng = np.random.default_rng(0)
    x = smooth_field(rng, 2, (128, 128))
    u, v = np.indices(x.shape) / 128
    white = rng.normal(size=x.shape)

    def correlated(y):
        return Scene(y[None], [x[None]]).correlated

    assert not correlated(white + 5 * (u + v > 0.8) + 3 * (v > 0.3) * x)
    assert not correlated(0.2 * white + np.sin(2 * np.pi * u) + v * x)
    assert correlated(smooth_field(rng, 0.6, x.shape))
    assert correlated(white + smooth_field(rng, 4, x.shape))


def p_values(y, x, seed):
    generators = np.random.default_rng(seed).spawn(39)
    local = local_slopes(y, x, side=32)
    local.filter = Filter(1, 1)
    return against_copies(local, [1], generators, lambda _: None)


def test_the_p_values_are_uniform_without_an_effect_and_small_with_one():
    null = []
    for seed in range(50):
        rng = np.random.default_rng(seed)
        x, noise = (smooth_field(rng, 2, (48, 48)) for _ in range(2))
        null.append([p_values(noise, x, seed)[0], p_values(noise + x, x, seed)[1]])
    assert np.mean(null, axis=0) == pytest.approx([0.5, 0.5], abs=3 / np.sqrt(12 * 50))
    x, noise = (smooth_field(rng, 2, (96, 96)) for _ in range(2))
    assert p_values(noise + x, x, 0)[0] == 1 / 40
    # Opposite slopes show at one of the two scales, and some copy comes first at the other.
    matters, varies = p_values(noise + np.sign(np.arange(96) - 47.5) * x, x, 0)
    assert matters <= 2 / 40
    assert varies == 1 / 40


def test_a_slope_that_changes_with_its_covariate_does_not_pass_for_an_intercept():
    rng = np.random.default_rng(0)
    x = np.sin(np.arange(128) * np.pi / 16) + 0.3 * rng.normal(size=(128, 128))
    y = (np.arange(128) >= 64) * x + 0.5 * rng.normal(size=x.shape)
    center, half = limits(local_slopes(y, x, side=32), 0.99)
    assert center[0].max() > 0.2
    assert (np.abs(center[0]) < half[0]).all()


def test_a_steady_trend_in_the_slope_does_not_pass_for_noise():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(96, 96))
    slope = np.linspace(0, 5, 96)
    noise = rng.normal(size=x.shape)
    center, half = limits(local_slopes(slope * x + noise, x, side=16))
    flat = limits(local_slopes(noise, x, side=16))[1]
    inner = np.s_[1, :, 8:-8]
    assert (np.abs(center - slope) <= half)[inner].all()
    assert np.median(half[inner]) < 1.5 * np.median(flat[inner])


def test_the_chosen_window_leaves_no_holes_that_a_larger_one_would_fill():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(64, 64))
    y = x + 0.01 * rng.normal(size=x.shape)
    assert local_slopes(y, x).side == 16
    y[:10, :10] = np.nan
    y[0, 0] = x[0, 0]
    assert np.isinf(local_slopes(y, x, side=16).se[1, 0, 0])
    assert np.isfinite(local_slopes(y, x).se).all()


def test_broad_noise_does_not_pass_for_the_effect_of_a_distance():
    found = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        noise = sum(width**0.5 * smooth_field(rng, width, (96, 96)) for width in (1, 4, 16))
        distance = np.hypot(*(np.indices(noise.shape) - rng.uniform(0, 96, (2, 1, 1))))
        local = local_slopes(noise, distance)
        center, half = limits(local)
        matters, _ = against_copies(local, [1], rng.spawn(19), lambda _: None)
        found.append([(np.abs(center[1]) > half[1]).any(), matters <= 0.05])
    assert np.sum(found, axis=0).max() <= stats.binom.isf(0.01, 25, 0.05)
