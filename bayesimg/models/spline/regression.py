"""The image-on-scalar regression of Yu, Wang, Wang and Yang (2021)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesimg._errors import InputError, check_choice, check_count, check_positive, listed
from bayesimg._warnings import keeps_warnings
from bayesimg.bases.bernstein import BernsteinBasis
from bayesimg.design.sample import Sample
from bayesimg.geometry.images import Images
from bayesimg.geometry.mesh import Mesh
from bayesimg.models.spline.planar import check_planar
from bayesimg.models.spline.regression_view import RegressionFit
from bayesimg.models.spline.solution import SplineModel


class ImageRegression(SplineModel):
    """One smooth coefficient map for each term of a regression of 2-D images on covariates.

    The maps are the splines b_l on a triangulation that minimise ::

        2 * sum_i sum_j rho(y_ij - sum_l x_il b_l(z_j)) + sum_l penalty_l * energy(b_l)

    over subjects i and pixels j. With the squared loss, rho(e) = e²/2, this is the paper's (2.3).

    Parameters
    ----------
    images : Images
    formula : str, or an array or DataFrame of shape (subject, term)
        Such as ``"~ age * group"``. A matrix is used as it is, with no intercept added.
    data : DataFrame, optional
        Rows are matched to images by the values that are found in the images' names, such as a
        person and a visit. If the names have none, the rows' order decides. See `pairing`.
    mesh : Mesh, or one a term as a sequence or by name, optional
        By default one is made from the mask.
    degree, smoothness : int
        Of the splines; see `BernsteinBasis`. Degree 0 is piecewise constant, with no penalty.
    loss : {"squared", "huber"}
    penalty : "cv", "gcv", a number, or one a term as a sequence or by name
        A number is the paper's rho, in the images' coordinates.
    k : "auto" or float
        Huber's threshold, as in `MeanImage`.
    folds, seed : int
        Subjects are split at random into this many folds for "cv".
    penalty_grid : sequence of float, optional
        The only penalties that are tried for each term.
    max_iter : int
        Newton steps after which a fit raises `ConvergenceError`.
    match : "order", or one or more column names, optional
        Take the rows in order, or match on just these columns.
    drop_missing : bool
        Leave out the images whose covariates are missing; the summary lists them.
    independent : bool
        Count each image as a subject, even if IDs repeat. Otherwise that is refused.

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
        penalty: Any = "cv",
        *,
        k: float | str = "auto",
        folds: int = 5,
        seed: int = 0,
        penalty_grid: ArrayLike | None = None,
        max_iter: int = 200,
        match: str | Sequence[str] | None = None,
        drop_missing: bool = False,
        independent: bool = False,
    ) -> None:
        sample = Sample.build(
            check_planar(images),
            formula,
            data,
            match=match,
            drop_missing=drop_missing,
            independent=independent,
        )
        images, design = sample.images, sample.design
        if isinstance(penalty, str):
            check_choice("A penalty that is not a number", penalty, ("cv", "gcv"))
        else:
            each = _per_term("penalty", penalty, design.terms)
            penalty = np.array([check_positive("penalty", h, zero=True) for h in each])
        rng = np.random.default_rng(check_count("seed", seed, 0))
        super().__init__(
            images,
            design,
            _per_term("mesh", mesh, design.terms),
            degree=degree,
            smoothness=smoothness,
            loss=loss,
            k=k,
            penalty=penalty,
            penalty_grid=penalty_grid,
            max_iter=max_iter,
            folds=rng.permutation(len(images)) % check_count("folds", folds, 2),
        )
        self._fold_settings = {"folds": folds, "seed": seed}

    def __repr__(self) -> str:
        return f"ImageRegression({self.images!r}, terms {listed(self.terms)}, loss={self.loss!r})"

    @property
    def design(self) -> pd.DataFrame:
        """The design matrix, one row a subject."""
        return self._design.frame(self.images.subjects)

    @property
    def pairing(self) -> pd.DataFrame | None:
        """Each `image`, its `row` of the table counted from 1, and the values that matched them.

        `missing` names the covariates for which an image was left out. None for a saved fit that
        has no pairing.
        """
        return self._design.tables(self.images.subjects).get("pairing")

    @property
    def bases(self) -> dict[str, BernsteinBasis]:
        """Each term's basis, and through it its mesh."""
        return dict(zip(self.terms, self._bases, strict=True))

    @keeps_warnings
    def fit(self) -> RegressionFit:
        """Choose the penalties if need be, and find the mode."""
        return RegressionFit(self)


def _per_term(name: str, value: Any, terms: Sequence[str]) -> list[Any]:
    if isinstance(value, Mapping | pd.Series):
        if set(value.keys()) == set(terms):
            return [value[term] for term in terms]
    elif np.ndim(value) == 0:
        return [value] * len(terms)
    elif len(value) == len(terms):
        return list(value)
    raise InputError(f"Give one {name} for all terms, or one for each of {listed(terms, 20)}.")
