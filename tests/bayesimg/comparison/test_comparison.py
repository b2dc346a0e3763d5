import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayesimg as bi


@pytest.fixture(scope="module")
def comparison():
    fit = bi.MeanImage(bi.simulate_mean(30)[0]).fit()
    return bi.compare(fit, sampler="laplace", draws=100)


def test_the_table_describes_the_bands(comparison):
    table = comparison.table.set_index("band")
    posteriors = [f"{kind} posterior" for kind in ("calibrated", "raw", "hierarchical")]
    assert list(table.index) == ["sign-flip", "weighted", *posteriors]
    inside = comparison.fit.model.images.mask
    first = comparison.bands["sign-flip"].significant.values[0, inside]
    for name, band in comparison.bands.items():
        signs, row = band.significant.values[0, inside], table.loc[name]
        both = ((signs == first) & (signs != 0)).sum()
        assert row["mean_width"] == pytest.approx(float((band.upper - band.lower).mean()))
        assert row["critical_value"] == band.critical_value
        assert row["agreement"] == (signs == first).mean()
        assert row["dice"] == 2 * both / (abs(signs).sum() + abs(first).sum())


def test_given_results_are_compared_as_they_are(comparison, small_fit):
    fit = comparison.fit
    chosen = bi.compare(fit, fit.band(0.9), fit.band(0.99), comparison.posteriors["raw"])
    assert chosen.table["level"].tolist() == [0.9, 0.99, 0.95]
    with pytest.raises(bi.InputError, match="not one of this fit"):
        bi.compare(small_fit, fit.band())


@pytest.mark.parametrize("scattered", [False, True])
def test_figures_show_the_maps_with_x_across(small_images, scattered):
    images = (
        bi.Images(small_images.values, coords=small_images.coords) if scattered else small_images
    )
    fit = bi.MeanImage(images, penalty=0.1).fit()
    for result, shown in ((fit, fit.estimate), (fit.band(), fit.band().lower)):
        figure = result.plot()
        figure.canvas.draw()
        np.testing.assert_array_equal(figure.axes[0].collections[0].get_array(), shown[0].T)
        plt.close(figure)


@pytest.mark.parametrize("relative", [True, False])
def test_the_cross_section_draws_the_limits_where_asked(comparison, relative):
    truth = bi.simulate_mean(1)[1]
    figure = comparison.plot(through=(0, 20 / 39), relative=relative, truth=truth)
    (section,) = [axes for axes in figure.axes if axes.get_title().startswith("cross-section")]
    drawn = {line.get_label(): line.get_ydata() for line in section.lines}
    maps = {name: band.lower for name, band in comparison.bands.items()} | {"truth": truth}
    for name, image in maps.items():
        expected = (image - relative * comparison.fit.estimate)[0, :, 20].dropna("x")
        np.testing.assert_allclose(drawn[name], expected, atol=1e-12)
    plt.close(figure)
    with pytest.raises(bi.InputError, match="truth must be maps"):
        comparison.plot(truth=[1, 2, 3])


def test_it_says_which_bands_are_second_opinions(comparison):
    lines = comparison.summary().splitlines()
    assert lines[-2].endswith(": sign-flip, weighted, raw posterior, hierarchical posterior.")
    assert lines[-1].endswith("the sandwich variance: sign-flip, calibrated posterior.")
    assert "short of their level: weighted, raw posterior." in comparison.summary()
    fit = comparison.fit
    mine = bi.Band.around(fit, 3.0, 0.95)
    assert "each other" not in bi.compare(fit, comparison.bands["weighted"], mine).summary()


def test_the_hierarchical_posterior_is_shown_where_it_suits():
    def kinds(model):
        return list(bi.compare(model.fit(), methods=[], sampler="laplace", draws=20).posteriors)

    coords, values, _ = bi.simulate_thin_plate(40)
    assert kinds(bi.ThinPlate(coords, values)) == ["calibrated", "raw", "hierarchical"]
    assert kinds(bi.ThinPlate(coords, values, "tukey")) == ["calibrated", "raw"]
    images, table, _ = bi.simulate_regression(30, mask=np.ones((8, 8)))
    meshes = [bi.Mesh.from_mask(images.mask, spacing=(1 / 7, 1 / 7), n_triangles=n) for n in (2, 8)]
    assert kinds(bi.ImageRegression(images, "~ x1", table, meshes, 2, 0)) == ["calibrated", "raw"]

    levels = np.random.default_rng(0).normal(size=(20, 1, 1)) + np.ones((8, 8))
    with pytest.warns(bi.BayesimgWarning, match="left out. The images have no noise"):
        assert kinds(bi.MeanImage(bi.Images(levels))) == ["calibrated", "raw"]
