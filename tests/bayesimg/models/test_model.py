"""Nothing that is done to a model, or to what it was made of, changes a fit."""

import copy
import pickle

import numpy as np
import pytest
import xarray as xr

import bayesimg as bi
from tests import examples
from tests.examples import render

MODELS = ("mean", "regression", "thin-plate", "concurrent", "adaptive")


def shown(fit):
    band = fit.band(draws=20)
    return render(bi.compare(fit, band)), band.upper.to_numpy().tobytes()


@pytest.mark.parametrize("name", MODELS)
def test_setting_any_attribute_warns_and_changes_nothing(name, tmp_path):
    expected = shown(examples.fit(name))
    fit = examples.fit(name)
    estimate = fit.model.fit().estimate
    fit.save(tmp_path / "fit.nc")
    reopened = bi.load_fit(tmp_path / "fit.nc").model
    for model in (fit.model, reopened, pickle.loads(pickle.dumps(fit.model))):
        attributes = {key: value for key, value in vars(model).items() if key[0] != "_"}
        assert len(attributes) >= 3
        for key, value in attributes.items():
            with pytest.warns(bi.BayesimgWarning, match=f"Changing {key} has no effect"):
                setattr(model, key, "squared")
            with pytest.warns(bi.BayesimgWarning):
                delattr(model, key)
            assert getattr(model, key) is value
        xr.testing.assert_allclose(model.fit().estimate, estimate, atol=1e-6)
    assert shown(fit) == expected


def test_a_users_own_attribute_is_kept(small_images):
    model = bi.MeanImage(small_images)
    for note in ("first", "second"):
        with pytest.warns(bi.BayesimgWarning, match="penalty has no effect"):
            model.penalty = note
        assert model.penalty == note
    assert "automatic" in model.fit().summary()


def test_images_can_change_for_later_models_alone(small_images):
    images = copy.deepcopy(small_images)
    model = bi.MeanImage(images)
    images.values = 2 * images.values
    images.subjects = tuple(f"s{number}" for number in range(len(images)))
    later = bi.MeanImage(images)
    images.values[:] = 0
    assert model.images is images
    assert shown(model.fit()) == shown(bi.MeanImage(small_images).fit())
    xr.testing.assert_allclose(later.fit().estimate, 2 * model.fit().estimate, atol=1e-6)
    assert later.fit().subjects.index[0] == "s0"


def test_the_parts_of_a_model_do_not_lead_to_its_fit():
    mean, plate, adaptive = map(examples.fit, ("mean", "thin-plate", "adaptive"))
    before = [shown(fit) for fit in (mean, plate, adaptive)]
    with pytest.warns(bi.BayesimgWarning):
        mean.model.basis.degree = 2
    with pytest.warns(bi.BayesimgWarning):
        mean.model.mesh.triangles = np.zeros((1, 3))
    plate.model.coords[:] = 0
    adaptive.model.radii[:] = 0
    assert [shown(fit) for fit in (mean, plate, adaptive)] == before


def test_a_subclass_is_fitted_saved_and_reported(small_images, tmp_path):
    class Mine(bi.MeanImage):
        def __init__(self, images):
            self.label = "mine"
            super().__init__(images, loss="squared")

    fit = Mine(small_images).fit()
    fit.save(tmp_path / "fit.nc")
    with pytest.warns(bi.BayesimgWarning):
        fit.model.label += " too"
    assert fit.model.label == "mine too"
    assert shown(bi.load_fit(tmp_path / "fit.nc"))[0] == shown(fit)[0]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("mean", bi.MeanFit),
        ("regression", bi.RegressionFit),
        ("thin-plate", bi.ThinPlateFit),
        ("concurrent", bi.ConcurrentFit),
        ("adaptive", bi.AdaptiveFit),
    ],
)
def test_fits_have_the_exported_classes(name, kind):
    assert type(examples.fit(name)) is kind
