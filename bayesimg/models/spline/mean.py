"""The robust mean image of Long, Cao, Kepplinger and Wang."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesimg._errors import InputError
from bayesimg._references import LONG
from bayesimg._warnings import keeps_warnings
from bayesimg.design.independence import check_repeats
from bayesimg.design.matching.people import find_repeats
from bayesimg.design.matrix import Design
from bayesimg.design.sample import Sample
from bayesimg.geometry.images import Images
from bayesimg.geometry.mesh import Mesh
from bayesimg.models.spline.arguments import check_penalty
from bayesimg.models.spline.bases import Basis, check_spatial, mesh_of
from bayesimg.models.spline.fit import SplineFit
from bayesimg.models.spline.model import SplineModel, check_settings
from bayesimg.models.spline.solution import Folds, SplineSolution
from bayesimg.models.spline.view import SplineView


class MeanSolution(SplineSolution):
    band_criterion = "subject"

    @property
    def criterion(self) -> str:
        """The paper's GCV goes with the paper's k, and with one image a person."""
        grouped = self.design.people is not None and self.settings.penalty == "auto"
        return "subject" if self.local_k or grouped else "gcv"


class MeanView(SplineView):
    name = "MeanImage"
    citation = LONG

    def sentence(self) -> str:
        return f"The mean of {self.n_images} images was {self.how_estimated('Long et al.')}"


class MeanFit(SplineFit[MeanView]):
    """A fitted mean image. Its one term is called ``"Intercept"``."""

    def predict(
        self, coords: ArrayLike | None = None, derivative: tuple[int, ...] = (0, 0)
    ) -> xr.DataArray:
        """The mean or a derivative at `coords` (point, axis), NaN outside the mesh or mask.

        Without `coords`, a map on the images' own pixels.
        """
        return self.evaluate(coords, derivative).isel(term=0, drop=True)


class MeanImage(SplineModel):
    """The smooth mean of slices, volumes or surfaces, resistant to outlying values.

    The estimate is the spline g that minimises ::

        sum_i sum_j rho(y_ij - g(z_j)) + (penalty / 2) * integral(g_xx² + 2 g_xy² + g_yy²)

    over subjects i and pixels j, where Huber's rho(e) is e²/2 up to ``|e| = k``, then linear.
    A volume's energy has all nine second derivatives, and a surface's is the squared Laplacian.

    Parameters
    ----------
    images : Images
    mesh : Mesh, optional
        For 2-D images; it must cover every pixel. By default one is made from the mask.
    degree, smoothness : int
        Of a 2-D spline; see `BernsteinBasis`. Degree 0 is constant on each triangle.
    loss : {"huber", "tukey", "logistic", "squared"}
    k : "auto" or float
        A number, in the images' units, gives the paper's estimator. With "auto", k is a local scale
        times 1.345 (4.685 for "tukey", 1 for "logistic"), and values over 4.685 scales from their
        pixel's median get weight zero.
    penalty : "auto", "gcv" or float
        "auto" is chosen from the data, and relaxed so that strong small effects survive.
        A number is the paper's h, in the images' coordinates. "gcv" is the paper's weighted GCV;
        with ``k="auto"`` its unit is the subject, not the single value.
    penalty_grid : sequence of float, optional
        The only penalties that "gcv" tries, in place of "auto". By default it searches all.
    max_iter : int
        Newton steps after which a fit raises `ConvergenceError`.
    independent : bool
        Count each image as a subject, even if their names repeat a person. Otherwise that is
        refused.
    groups : one label an image, or a column of `data`, optional
        Whose image each is. People are then the independent units, and each image counts once.
    data : DataFrame, optional
        Its rows are matched to images as in `ImageRegression`.
    """

    @keeps_warnings
    def __init__(
        self,
        images: Images,
        mesh: Mesh | None = None,
        degree: int = 5,
        smoothness: int = 1,
        loss: str = "huber",
        k: float | str = "auto",
        penalty: float | str = "auto",
        *,
        penalty_grid: ArrayLike | None = None,
        max_iter: int = 200,
        independent: bool = False,
        groups: Any = None,
        data: Any = None,
    ) -> None:
        images = check_spatial(images)
        design = Design(np.ones((len(images), 1)), ("Intercept",))
        if groups is not None:
            sample = Sample.build(images, "~ 1", data, {"groups": groups}, independent=independent)
            design = sample.grouped_design
        elif data is not None:
            raise InputError("data only serves to look up groups. Give groups, or leave data out.")
        elif not independent:
            check_repeats(images, find_repeats(images.subjects, pd.DataFrame(), None))
        each = check_penalty(penalty, ("auto", "gcv"), design.terms)
        settings = check_settings(degree, smoothness, loss, k, each, penalty_grid, max_iter)
        self._adopt(MeanSolution(images, design, [mesh], settings, Folds(np.zeros(0, int), {})))

    def __repr__(self) -> str:
        return f"MeanImage({self.images!r}, {self.basis!r}, loss={self.loss!r}, k={self.k!r})"

    @property
    def basis(self) -> Basis:
        return self._solution.bases[0]

    @property
    def mesh(self) -> Mesh | None:
        """None for volumes and surfaces."""
        return None if self._solution.nodal else mesh_of(self.basis)

    @keeps_warnings
    def fit(self) -> MeanFit:
        """Choose the penalty if need be, and find the mode."""
        return MeanFit(self, MeanView(self._solution))
