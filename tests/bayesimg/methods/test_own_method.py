"""Band methods and bands made outside the package, with public names alone."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesimg as bi
from tests import examples
from tests.bayesimg.cli.running import run
from tests.examples import render

MODELS = ("mean", "regression", "thin-plate", "concurrent", "adaptive")
DUNN = "Dunn OJ (1961). Multiple comparisons among means."


class Bonferroni:
    name = "bonferroni"
    citation = DUNN
    description = "normal intervals with Bonferroni's correction (Dunn 1961)"

    def run(self, fit, level):
        pixels = int(fit.estimate[0].count())
        return bi.Band.around(fit, stats.norm.isf((1 - level) / 2 / pixels), level)


@pytest.fixture(scope="module")
def fit():
    return examples.fit("regression")


@pytest.mark.parametrize("name", MODELS)
def test_one_class_serves_bands_comparisons_reports_and_files(name, tmp_path):
    fit = examples.fit(name)
    band = fit.band(0.9, Bonferroni())
    critical = stats.norm.isf(0.05 / int(fit.estimate[0].count()))
    np.testing.assert_allclose(band.upper, fit.estimate + critical * fit.se)
    assert (band.method, band.level) == ("bonferroni", 0.9)

    comparison = bi.compare(fit, methods=["auto", Bonferroni()], kinds=[], draws=40, level=0.9)
    xr.testing.assert_identical(comparison.bands["bonferroni"].lower, band.lower)
    page = render(comparison)
    assert "A 90% simultaneous confidence band came from normal intervals with Bonferroni" in page
    assert f"<li>{DUNN}</li>" in page
    assert "for you to measure: bonferroni." in page
    comparison.save(tmp_path / "all.nc")
    assert render(bi.load_comparison(tmp_path / "all.nc")) == page


def noisy_line(seed):
    x = np.linspace(0, 1, 40)[:, None]
    values = 2 * x[:, 0] + np.random.default_rng(seed).normal(size=40)
    return bi.ThinPlate(x, values, "squared", penalty=1e3, independent=True), 2 * x[:, 0]


def test_a_study_judges_it_like_the_same_limits_from_a_function():
    def by_hand(fit, level, seed):
        half = stats.norm.isf((1 - level) / 80) * fit.se
        return fit.estimate - half, fit.estimate + half

    found = bi.study(noisy_line, [Bonferroni(), by_hand], 6, levels=(0.2, 0.95), jobs=2)
    assert found.failures.empty
    runs = found.runs.drop(columns="seconds").set_index("method")
    ours, theirs = (runs.loc[name].reset_index(drop=True) for name in ("bonferroni", "by_hand"))
    pd.testing.assert_frame_equal(ours, theirs)
    assert len(ours) == 12


def test_a_store_notices_a_changed_method(tmp_path):
    class Wider(Bonferroni):
        def run(self, fit, level):
            return bi.Band.around(fit, 9, level)

    settings = {"levels": 0.9, "store": tmp_path, "jobs": 1}
    first = bi.study(noisy_line, Bonferroni(), 1, **settings)
    pd.testing.assert_frame_equal(
        bi.study(noisy_line, Bonferroni(), 1, **settings).runs, first.runs
    )
    with pytest.raises(bi.InputError, match="other methods"):
        bi.study(noisy_line, Wider(), 1, **settings)


def test_the_command_studies_a_class_in_a_file(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import bayesimg as bi\n"
        "class Wide(bi.BandMethod):\n"
        "    name = 'wide'\n"
        "    def run(self, fit, level):\n"
        "        return bi.Band.around(fit, 100, level)\n"
    )
    what = ["--scenario", "thin-plate/bump/gaussian", "--method", f"{tmp_path}/mine.py:Wide"]
    assert run("study", *what, "--replications", 2, "--jobs", 1, "--out", tmp_path / "out") == 0
    table = pd.read_csv(tmp_path / "out/study.csv")
    assert set(zip(table["runs"], table["coverage"], strict=True)) == {(2, 1)}


@pytest.mark.parametrize("name", ["mean", "regression", "thin-plate"])
def test_refits_are_the_weighted_bootstraps_replicates(name):
    class Mine(bi.BandMethod):
        name = "mine"

        def run(self, fit, level, draws, seed):
            sizes = abs(fit.refits(draws, seed) - fit.estimate) / fit.se
            largest = sizes.max(fit.estimate.dims[1:])
            return bi.Band.around(
                fit, largest.quantile(level, "draw", method="inverted_cdf"), level
            )

    fit = examples.fit(name)
    ours, theirs = (fit.band(0.9, method, 30, 4) for method in (Mine(), "weighted"))
    xr.testing.assert_allclose(ours.upper, theirs.upper)
    assert "from the method mine, with 30 replicates." in render(bi.compare(fit, ours))


def test_the_librarys_own_objects_stand_for_their_names(fit):
    for name, method in fit.methods.items():
        ours, theirs = (fit.band(method=each, draws=20) for each in (method, name))
        xr.testing.assert_identical(ours.upper, theirs.upper)
    with pytest.raises(bi.InputError, match="method must be one of"):
        fit.band(method=bi.ConcurrentFit.methods["wild"])


def test_a_band_from_limits_has_those_limits_and_a_report(fit, tmp_path):
    lower = (fit.estimate - 1).where(fit.estimate["x"] > 0, -np.inf)
    upper = (fit.estimate + 3).where(fit.estimate["x"] > 0, np.inf)
    shuffled = upper.transpose("y", "term", "x").isel(term=[1, 0], x=slice(None, None, -1))
    band = bi.Band.between(fit, lower.to_numpy(), shuffled, 0.8, "sign-flip")
    np.testing.assert_allclose([band.lower, band.upper], [lower, upper])
    np.testing.assert_array_equal(band.significant, 1.0 * (lower > 0) - 1.0 * (upper < 0))
    band.save(tmp_path / "band.nc")
    page = render(bi.compare(fit, bi.load_band(tmp_path / "band.nc")))
    assert "80% simultaneous confidence band came from the analyst" in page
    assert "Telschow" not in page  # a name alone does not make it the library's


def test_critical_values_go_by_term_and_marked_voxels_get_no_band(fit):
    band = bi.Band.around(fit, pd.Series({"gap": 3.0, "scale(x1)": 2.0}))
    assert band.critical_value.to_dict() == {"scale(x1)": 2, "gap": 3}
    values = np.random.default_rng(0).normal(size=(12, 4, 4))
    values[:, 0, 0] = 5
    with warnings.catch_warnings(action="ignore"):
        marked = bi.AdaptiveRegression(bi.Images(values), "~ 1", scales=1).fit()
    for band in (bi.Band.around(marked, 2), bi.Band.between(marked, -1, marked.estimate + 9)):
        assert (band.lower[0, 0, 0], band.upper[0, 0, 0]) == (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda fit: bi.Band.around(fit.model, 2), "goes with a fit"),
        (lambda fit: bi.Band.around(fit, [1, 2, 3]), "one a term"),
        (lambda fit: bi.Band.around(fit, -2), "positive"),
        (lambda fit: bi.Band.around(fit, {"gap": 2}), "one a term"),
        (lambda fit: bi.Band.around(fit, 2, 95), "level must"),
        (lambda fit: bi.Band.around(fit, 2, se=np.ones(3)), "map like fit.estimate"),
        (lambda fit: bi.Band.around(fit, 2, se=-fit.se), "se of zero or more"),
        (lambda fit: bi.Band.around(fit, 2, center=fit.estimate[:, 1:]), "finite center"),
        (lambda fit: bi.Band.between(fit, 1, 0), "above upper"),
        (lambda fit: bi.Band.between(fit, 0, np.inf), "only one of them"),
        (lambda fit: fit.band(method=lambda fit, level: 0), "bi.BandMethod"),
        (lambda fit: fit.band(method=Bonferroni(), joint=True), "cannot be joint"),
    ],
)
def test_what_is_no_band_is_refused(fit, make, message):
    with pytest.raises(bi.InputError, match=message):
        make(fit)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda fit: (fit.estimate, fit.estimate), "must return a band"),
        (lambda fit: bi.Band.around(fit.contrast("Intercept"), 2, 0.9), "must return a band"),
        (lambda fit: bi.Band.around(fit, 2), "level 0.95, and not 0.9"),
    ],
)
def test_a_methods_result_is_checked(fit, result, message):
    class Faulty(bi.BandMethod):
        name = "faulty"
        run = staticmethod(result)

    with pytest.raises(bi.InputError, match=message):
        fit.band(0.9, Faulty())
