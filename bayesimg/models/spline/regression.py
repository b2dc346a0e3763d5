"""The image-on-scalar regression of Yu, Wang, Wang and Yang (2021)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesimg._errors import check_count, listed
from bayesimg._warnings import keeps_warnings, passes_warnings
from bayesimg.design.formulas import named_contrasts
from bayesimg.design.sample import Sample
from bayesimg.geometry.images import Images
from bayesimg.geometry.mesh import Mesh
from bayesimg.methods.base import by_name
from bayesimg.models.spline.arguments import check_penalty, per_term
from bayesimg.models.spline.bases import Basis, check_spatial
from bayesimg.models.spline.fit import SplineFit
from bayesimg.models.spline.model import SplineModel, check_settings
from bayesimg.models.spline.regression_view import (
    Covariance,
    Recalibrated,
    RegressionSolution,
    RegressionView,
)
from bayesimg.models.spline.solution import Folds


class RegressionFit(SplineFit[RegressionView]):
    """Fitted coefficient maps, or contrasts of them.

    With the squared loss on 2-D images without groups, `se` is the paper's (3.3), or (3.4) for
    degree 0. Otherwise it is the sandwich.
    """

    methods = by_name(*SplineFit.methods.values(), Recalibrated())

    @passes_warnings
    def contrast(self, /, *contrasts: Any, **named: Any) -> RegressionFit:
        """The same fit with linear combinations of the coefficient maps as its terms.

        Each is an expression such as ``"group[T.b] - group[T.c]"``, a mapping from term to
        weight, or one weight a term. A keyword gives it a name.

        Examples
        --------
        >>> fit.contrast(difference="group[T.b] - group[T.c]").band()  # doctest: +SKIP
        >>> fit.contrast("age", "sex[T.m]").band(joint=True)  # doctest: +SKIP
        """
        solution = self._core.solution
        weights, names = named_contrasts(contrasts, named, solution.design.terms)
        return RegressionFit(self.model, RegressionView(solution, weights, names))

    def predict(self, data: Any = None) -> xr.DataArray:
        """The expected image of each row of `data`, dims ``("subject", *space)``.

        `data` is a table with the formula's columns, or rows of the design matrix if the model
        was given one. By default, the fitted subjects.
        """
        view = self._core
        rows, labels = view.solution.design.rows(data, view.solution.stack.subjects)
        return view.domain.to_map(rows @ view.linear.maps, "prediction", subject=labels)

    @cached_property
    def covariance(self) -> Covariance:
        """The subjects' smooth effects, their principal components, and the noise."""
        return self._core.covariance()


class ImageRegression(SplineModel):
    """One smooth coefficient map for each term of a regression of images on covariates.

    The maps are the splines b_l that minimise ::

        2 * sum_i sum_j rho(y_ij - sum_l x_il b_l(z_j)) + sum_l penalty_l * energy(b_l)

    over subjects i and pixels j. With the squared loss, rho(e) = e²/2, this is the paper's (2.3).
    The images are slices, volumes or surfaces, with the energies of `MeanImage`.

    Parameters
    ----------
    images : Images
    formula : str, or an array or DataFrame of shape (subject, term)
        Such as ``"~ age * group"``. A matrix is used as it is, with no intercept added.
    data : DataFrame, optional
        Rows are matched to images by the values that are found in the images' names, such as a
        person and a visit. If the names have none, the rows' order decides. See `pairing`.
    mesh : Mesh, or one a term as a sequence or by name, optional
        For 2-D images. By default one is made from the mask.
    degree, smoothness : int
        Of 2-D splines; see `BernsteinBasis`. Degree 0 is piecewise constant, with no penalty.
    loss : {"squared", "huber", "tukey", "logistic"}
    penalty : "auto", "cv", "gcv", a number, or one a term as a sequence or by name
        "auto" is chosen from the data, and relaxed so that strong small effects survive.
        A number is the paper's rho, in the images' coordinates.
    k : "auto" or float
        A robust loss's threshold, as in `MeanImage`.
    folds, seed : int
        People are split at random into this many folds for "cv".
    penalty_grid : sequence of float, optional
        The only penalties that are tried for each term, by "cv" in place of "auto".
    max_iter : int
        Newton steps after which a fit raises `ConvergenceError`.
    match : "order", or one or more column names, optional
        Take the rows in order, or match on just these columns.
    drop_missing : bool
        Leave out the images whose covariates are missing; the summary lists them.
    independent : bool
        Count each image as a subject, even if IDs repeat. Otherwise that is refused.
    groups : column name or one label an image, optional
        Whose image each is. People are then the independent units, with any number of images each.

    Attributes
    ----------
    terms : tuple of str
    """

    @keeps_warnings
    def __init__(
        self,
        images: Images,
        formula: Any,
        data: Any = None,
        mesh: Mesh | Sequence[Mesh] | Mapping[str, Mesh] | None = None,
        degree: int = 5,
        smoothness: int = 1,
        loss: str = "squared",
        penalty: Any = "auto",
        *,
        k: float | str = "auto",
        folds: int = 5,
        seed: int = 0,
        penalty_grid: ArrayLike | None = None,
        max_iter: int = 200,
        match: str | Sequence[str] | None = None,
        drop_missing: bool = False,
        independent: bool = False,
        groups: Any = None,
    ) -> None:
        sample = Sample.build(
            check_spatial(images),
            formula,
            data,
            {"groups": groups},
            match=match,
            drop_missing=drop_missing,
            independent=independent,
        )
        design = sample.grouped_design
        terms = design.terms
        penalty = check_penalty(penalty, ("auto", "cv", "gcv"), terms)
        settings = check_settings(degree, smoothness, loss, k, penalty, penalty_grid, max_iter)
        people = np.arange(len(sample.images)) if design.people is None else design.people
        rng = np.random.default_rng(check_count("seed", seed, 0))
        order = rng.permutation(people.max() + 1)[people]
        split = Folds(order % check_count("folds", folds, 2), {"folds": folds, "seed": seed})
        meshes = per_term("mesh", mesh, terms)
        self._adopt(RegressionSolution(sample.images, design, meshes, settings, split))

    def __repr__(self) -> str:
        return f"ImageRegression({self.images!r}, terms {listed(self.terms)}, loss={self.loss!r})"

    @property
    def design(self) -> pd.DataFrame:
        """The design matrix, one row a subject."""
        return self._solution.design.frame(self._solution.stack.subjects)

    @property
    def pairing(self) -> pd.DataFrame | None:
        """Each `image`, its `row` of the table counted from 1, and the values that matched them.

        `missing` names the covariates for which an image was left out. None for a saved fit that
        has no pairing.
        """
        return self._solution.design.tables(self._solution.stack.subjects).get("pairing")

    @property
    def bases(self) -> dict[str, Basis]:
        """Each term's basis, and through it a 2-D one's mesh."""
        return dict(zip(self.terms, self._solution.bases, strict=True))

    @keeps_warnings
    def fit(self) -> RegressionFit:
        """Choose the penalties if need be, and find the mode."""
        return RegressionFit(self, RegressionView(self._solution))
