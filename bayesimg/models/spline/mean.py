"""The robust mean image of Long, Cao, Kepplinger and Wang."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesimg._errors import word_or_number
from bayesimg._references import LONG
from bayesimg._warnings import keeps_warnings
from bayesimg.bases.bernstein import BernsteinBasis
from bayesimg.design.independence import check_repeats
from bayesimg.design.matching.people import find_repeats
from bayesimg.design.matrix import Design
from bayesimg.geometry.images import Images
from bayesimg.geometry.mesh import Mesh
from bayesimg.models.spline.fit import SplineFit
from bayesimg.models.spline.model import SplineModel, check_settings
from bayesimg.models.spline.planar import check_planar
from bayesimg.models.spline.solution import Folds, SplineSolution
from bayesimg.models.spline.view import SplineView


class MeanSolution(SplineSolution):
    band_criterion = "subject"

    @property
    def criterion(self) -> str:
        """The paper's GCV goes with the paper's k."""
        return "subject" if self.local_k else "gcv"


class MeanView(SplineView):
    name = "MeanImage"
    citation = LONG

    def sentence(self) -> str:
        return f"The mean of {self.n_subjects} images was {self.how_estimated('Long et al.')}"


class MeanFit(SplineFit[MeanView]):
    """A fitted mean image. Its one term is called ``"Intercept"``."""

    def predict(
        self, coords: ArrayLike | None = None, derivative: tuple[int, int] = (0, 0)
    ) -> xr.DataArray:
        """The mean or a derivative at `coords` (point, 2), NaN outside the mesh.

        Without `coords`, a map on the images' own pixels.
        """
        return self.evaluate(coords, derivative).isel(term=0, drop=True)


class MeanImage(SplineModel):
    """The smooth mean of one 2-D image a subject, resistant to outlying values.

    The estimate is the spline g on a triangulation that minimises ::

        sum_i sum_j rho(y_ij - g(z_j)) + (penalty / 2) * integral(g_xx² + 2 g_xy² + g_yy²)

    over subjects i and pixels j, where Huber's rho(e) is e²/2 up to ``|e| = k``, then linear.

    Parameters
    ----------
    images : Images
    mesh : Mesh, optional
        It must cover every pixel. By default one is made from the mask.
    degree, smoothness : int
        Of the spline; see `BernsteinBasis`. Degree 0 is constant on each triangle.
    loss : {"huber", "tukey", "logistic", "squared"}
    k : "auto" or float
        A number, in the images' units, gives the paper's estimator. With "auto", k is a local scale
        times 1.345 (4.685 for "tukey", 1 for "logistic"), and values over 4.685 scales from their
        pixel's median get weight zero.
    penalty : "gcv" or float
        A number is the paper's h, in the images' coordinates. "gcv" is the paper's weighted GCV;
        with ``k="auto"`` its unit is the subject, not the single value.
    penalty_grid : sequence of float, optional
        The only penalties that "gcv" tries. By default it searches all.
    max_iter : int
        Newton steps after which a fit raises `ConvergenceError`.
    independent : bool
        Count each image as a subject, even if their names repeat a person. Otherwise that is
        refused.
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
        penalty: float | str = "gcv",
        *,
        penalty_grid: ArrayLike | None = None,
        max_iter: int = 200,
        independent: bool = False,
    ) -> None:
        images = check_planar(images)
        if not independent:
            check_repeats(images, find_repeats(images.subjects, pd.DataFrame(), None))
        penalty = word_or_number("penalty", penalty, "gcv", zero=True)
        each = penalty if penalty == "gcv" else np.array([penalty])
        settings = check_settings(degree, smoothness, loss, k, each, penalty_grid, max_iter)
        design = Design(np.ones((len(images), 1)), ("Intercept",))
        self._adopt(MeanSolution(images, design, [mesh], settings, Folds(np.zeros(0, int), {})))

    def __repr__(self) -> str:
        return f"MeanImage({self.images!r}, {self.basis!r}, loss={self.loss!r}, k={self.k!r})"

    @property
    def basis(self) -> BernsteinBasis:
        return self._solution.bases[0]

    @property
    def mesh(self) -> Mesh:
        return self.basis.mesh

    @keeps_warnings
    def fit(self) -> MeanFit:
        """Choose the penalty if need be, and find the mode."""
        return MeanFit(self, MeanView(self._solution))
