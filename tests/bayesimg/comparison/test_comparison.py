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
    assert list(table.index) == ["sign-flip", "weighted", "calibrated posterior", "raw posterior"]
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


def test_the_cross_section_draws_the_limits_where_asked(comparison):
    figure = comparison.plot(through=(0, 20 / 39))
    (section,) = [axes for axes in figure.axes if axes.get_title().startswith("cross-section")]
    drawn = {line.get_label(): line.get_ydata() for line in section.lines}
    for name, band in comparison.bands.items():
        np.testing.assert_array_equal(drawn[name], band.lower[0, :, 20].dropna("x"))
    plt.close(figure)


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
