"""The multiscale adaptive regression of Li, Zhu, Shen, Lin, Gilmore and Ibrahim (2011)."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesimg._copies import StaysReadOnly
from bayesimg._errors import (
    InputError,
    check_choice,
    check_count,
    check_memory,
    check_positive,
    listed,
    real_array,
    warn,
)
from bayesimg._progress import progress
from bayesimg._warnings import Warned, keeps_warnings
from bayesimg.design.sample import Sample
from bayesimg.geometry import neighbours
from bayesimg.geometry.images import Images, check_images
from bayesimg.models.adaptive import measures
from bayesimg.models.adaptive.mean_function import MeanFunction
from bayesimg.models.adaptive.view import AdaptiveFit
from freq.adaptive import adaptation as adaptive
from freq.adaptive import edges, pilot
from freq.adaptive.families import LINKS, Family, linear_predictor
from freq.adaptive.pilot import Status
from freq.inference.critical import FEWEST_DEGREES_OF_FREEDOM
from freq.types import Array

if TYPE_CHECKING:
    import pymc as pm


class Alone(NamedTuple):
    """Each voxel's own estimates (voxel, term), noise (voxel, visit, visit) and status."""

    estimates: Array
    noise: Array
    status: Array


class AdaptiveRegression(Warned, StaysReadOnly):
    """A regression in each voxel that borrows from the neighbours that resemble it.

    At each of a series of growing radii h, the parameters of voxel d maximise ::

        sum_e w(d, e) * log likelihood(the data of voxel e | parameters)
        w(d, e) = (1 - distance / h)+ * exp(-D(d, e) / similarity)

    where D is the squared Mahalanobis distance between the two voxels' previous estimates.

    Parameters
    ----------
    images : Images
        2-D images, volumes, or values on a surface.
    formula, data, match, drop_missing, independent
        As in `ImageRegression`.
    scales : int
        0 fits each voxel alone.
    family : {"gaussian", "binomial", "poisson"}
        The last two have the logit and the log link.
    trials, exposure : number, column name or one number an image, optional
        For binomial and for Poisson counts; 1 by default.
    groups, visits : column name or one label an image, optional
        For repeated Gaussian measures: each image's subject, and which visit it is. Visits are
        by default in each subject's order, and have an unstructured covariance.
    mean : function, optional
        A non-linear Gaussian mean ``mean(b, x)`` in PyTensor, of one image in one voxel. `b` holds
        the parameters by name and `x` the formula's terms.
    start : mapping from parameter to number
        With `mean`: the parameters, and where the search starts.
    variance : {"auto", "leverage", "paper"}
        "paper" is the plain sandwich, "leverage" corrects it (HC3), and "auto" also allows for
        the bias beside edges, without which bands fall far short of their level.
    growth : float
        The radius of scale s is ``growth**s`` times the finest spacing, or the median edge.
    similarity : float, optional
        By default log(n) times the 0.95 quantile of chi-squared. Less keeps more edges.
    unchecked_scales : int
        After these, a voxel stops if it would leave the 80% confidence region that they gave.
    max_iter : int
        Steps after which a voxel is marked as unconverged.

    Attributes
    ----------
    terms : tuple of str
    radii : array
        Of the scales, in the images' coordinates.
    """

    @keeps_warnings
    def __init__(
        self,
        images: Images,
        formula: Any,
        data: Any = None,
        scales: int = 10,
        *,
        family: str = "gaussian",
        trials: Any = None,
        exposure: Any = None,
        groups: Any = None,
        visits: Any = None,
        mean: Callable[..., Any] | MeanFunction | None = None,
        start: Mapping[str, float] | None = None,
        variance: str = "auto",
        growth: float = 1.1,
        similarity: float | None = None,
        unchecked_scales: int = 3,
        max_iter: int = 200,
        match: str | Sequence[str] | None = None,
        drop_missing: bool = False,
        independent: bool = False,
    ) -> None:
        images = check_images(images)
        self.scales = check_count("scales", scales, 0)
        self.family = check_choice("family", family, ("gaussian", *LINKS))
        self.variance = check_choice("variance", variance, ("auto", "leverage", "paper"))
        self._unchecked = check_count("unchecked_scales", unchecked_scales, 0)
        self._max_iter, self._growth = check_count("max_iter", max_iter, 1), growth
        if check_positive("growth", growth) <= 1:
            raise InputError(f"growth must be above 1, such as 1.1; got {growth}.")
        for name, given, allowed, where in (
            ("trials", trials, family == "binomial", "family='binomial'"),
            ("exposure", exposure, family == "poisson", "family='poisson'"),
            ("groups", groups, family == "gaussian", "family='gaussian'"),
            ("mean", mean, family == "gaussian", "family='gaussian'"),
            ("visits", visits, groups is not None, "groups"),
            ("start", start, mean is not None, "mean"),
        ):
            if given is not None and not allowed:
                raise InputError(f"{name} goes with {where}. Add that, or leave {name} out.")
        sample = Sample.build(
            images,
            formula,
            data,
            {"groups": groups, "visits": visits, "trials": trials, "exposure": exposure},
            match=match,
            drop_missing=drop_missing,
            independent=independent,
        )
        self.images = images = sample.images
        self._design = sample.design
        self._spreads: dict[int, Array] = {}
        self._set_mean(mean, start)
        self._set_measures(sample.extras)

        terms, subjects = len(self.terms), len(self._subjects)
        usual = np.log(subjects) * special.chdtri(terms, 0.05)
        self._similarity = check_positive("similarity", usual if similarity is None else similarity)
        unit = neighbours.spacing(images._domain)
        self.radii = np.r_[0, unit * float(growth) ** np.arange(1, scales + 1)]
        size = self._layout.size * (len(self._layout) + 1 + terms / 2) + (scales + 1) * terms * (
            terms + 1
        )
        check_memory(8 * size * len(images.coords), "This regression", "Use a smaller mask.")

    def __repr__(self) -> str:
        return f"AdaptiveRegression({self.images!r}, terms {listed(self.terms)}, {self.family})"

    @property
    def design(self) -> pd.DataFrame:
        """The design matrix, one row an image."""
        return self._design.frame(self.images.subjects)

    @property
    def pairing(self) -> pd.DataFrame | None:
        """Each image's row of the table, as in `ImageRegression`."""
        return self._design.tables(self.images.subjects).get("pairing")

    @keeps_warnings
    def fit(self) -> AdaptiveFit:
        """Adapt the weights and the estimates, scale by scale.

        Warns
        -----
        BayesimgWarning
            If some voxels cannot be tested; `fit.status` shows which, and why.
        """
        counts = np.bincount(self._alone.status, minlength=len(Status))
        marked = AdaptiveFit._describe(counts)
        if not counts[Status.FITTED]:
            raise InputError(
                f"No voxel can be tested: {marked}. Check the images, the mask and the model."
            )
        if marked:
            warn(f"Some voxels are marked, and never significant: {marked}. See fit.status.")
        return AdaptiveFit(self)

    def pymc_model(self, kind: str = "raw", *, region: Any = None) -> pm.Model:
        """The weighted likelihood (3) with the final weights, under a flat prior.

        Parameters
        ----------
        kind : {"raw"}
        region : boolean array, optional
            The voxels to keep, as in the fit's `within`.

        Returns
        -------
        pymc.Model
            ``beta`` (term, pixel) is free, and its mode is the fit; marked voxels are left out.
            ``y`` holds each neighbourhood's weighted totals, and its log density is by subject.
        """
        check_choice("kind", kind, ("raw",))

        import pymc as pm

        from bayesimg.sampling.distributions import weighted_likelihood

        fit = AdaptiveFit(self) if region is None else AdaptiveFit(self).within(region)
        voxels, problem = fit._voxels[fit._judged], self._problem
        precision, totals = problem.pooled(problem.weights(self._scales, voxels, self.scales))
        coords = {"term": list(self.terms), "pixel": np.flatnonzero(fit._judged)}
        coords |= {"subject": self._subjects, "visit": np.arange(len(totals))}
        with pm.Model(coords=coords) as graph:
            beta = pm.Flat("beta", dims=("term", "pixel"), initval=fit._estimate[:, fit._judged])
            x = self._columns.transpose(0, 2, 1)[..., None]
            if self._mean is None:
                eta = (beta[:, None, None] * x).sum(axis=0)
            else:
                eta = self._mean.build(beta, x) + np.zeros(x.shape[1:])
            weighted_likelihood(
                "y",
                self.family,
                eta,
                np.moveaxis(precision, -1, 0),
                observed=np.moveaxis(totals, -1, 0),
                dims=("subject", "visit", "pixel"),
            )
        return graph

    def _set_mean(self, mean: Any, start: Any) -> None:
        design = self._design
        if mean is None:
            design.check_estimable(self.images.subjects)
            self._mean, self.terms, self._start = None, design.terms, np.zeros(len(design.terms))
            # The solver works with orthonormal columns, whatever the covariates' units.
            root = np.linalg.qr(design.matrix, "r")
            self._to_terms = np.linalg.inv(np.sign(np.diag(root))[:, None] * root)
            return
        if not isinstance(start, Mapping) or not start:
            raise InputError("With mean, start must name its parameters: start={'rate': 1.0}.")
        self.terms, self._start = tuple(start), real_array("start", list(start.values()))
        if self._start.shape != (len(start),) or not np.isfinite(self._start).all():
            raise InputError(f"start must give one number for each parameter; got {start!r}.")
        traced = isinstance(mean, MeanFunction)
        self._mean = mean if traced else MeanFunction.trace(mean, self.terms, design.terms)
        self._to_terms = np.eye(len(start))

    def _set_measures(self, extras: pd.DataFrame) -> None:
        images, groups = self.images, extras.get("groups")
        self._layout, self._subjects = np.arange(len(images))[None], list(images.subjects)
        if groups is not None:
            self._layout, self._subjects = measures.arrange(
                groups, extras.get("visits"), images.subjects
            )
        self._sizes = np.ones(len(self._subjects))
        if self.family in LINKS:
            given = extras.get("trials", extras.get("exposure", pd.Series(self._sizes)))
            self._sizes = measures.check_counts(images, self.family, given)
        fewest = (self._layout >= 0).sum(axis=1).min()
        if fewest < (needed := len(self.terms) + FEWEST_DEGREES_OF_FREEDOM + len(self._layout) - 1):
            raise InputError(
                f"Too few subjects: {fewest}{' at one visit' * (groups is not None)}, where this "
                f"model takes {needed}. Add subjects, or use fewer terms or visits."
            )

    @property
    def _intercepts(self) -> Array:
        """Which terms are one; a non-linear mean's parameters have only their names to go by."""
        linear = self._mean is None
        return self._design.constant if linear else np.array(self.terms) == "Intercept"

    @property
    def _columns(self) -> Array:
        """The design (column, visit, subject); a missing visit has another's row, and no weight."""
        return self._design.matrix.T[:, self._layout]

    def _family_on(self, columns: Array) -> Family:
        mean, link = self._mean, LINKS.get(self.family)
        if mean is not None:
            return Family(partial(mean.evaluate, design=columns), None, False)
        return Family(linear_predictor(np.tensordot(self._to_terms.T, columns, 1)), link, not link)

    def _values(self, voxels: Array) -> Array:
        values = self.images.values[:, voxels][self._layout]
        values[self._layout < 0] = np.nan
        return np.ascontiguousarray(values.swapaxes(1, 2))

    def _each_voxel(self, work: Callable[[Array], Any]) -> list[Any]:
        voxels = np.arange(len(self.images.coords))
        return adaptive.in_batches(work, voxels, adaptive.batch_size(self._layout.size))

    @cached_property
    def _alone(self) -> Alone:
        family = self._family_on(self._columns)
        if self._mean is not None:
            _check_start(*family.predictor(self._start[:, None]))
        with progress("Fitting each voxel"):
            parts = self._each_voxel(
                lambda part: pilot.fit_alone(
                    family, self._values(part), self._sizes, self._start, self._max_iter
                )
            )
        found = Alone(*(np.concatenate([a.T for a in each]) for each in zip(*parts, strict=True)))
        pairs, fitted = neighbours.touching(self.images._domain), found.status == Status.FITTED
        fitted[pairs[fitted[pairs].all(axis=1)]] = False
        found.status[fitted] = Status.ISOLATED
        return found

    @cached_property
    def _problem(self) -> adaptive.Adaptation:
        family, (visits, subjects) = self._family_on(self._columns), self._layout.shape
        alike = not family.link and self._layout.min() >= 0
        alike = alike and not np.isnan(self.images.values).any()
        precision = np.empty((len(self.images.coords), visits, visits, 1 if alike else subjects))
        totals = np.empty((len(precision), visits, subjects))

        def weigh(part: Array) -> None:
            both = pilot.weigh(family, self._values(part), self._sizes, self._alone.noise[part].T)
            precision[part], totals[part] = (np.moveaxis(each, -2, 0) for each in both)

        self._each_voxel(weigh)
        return adaptive.Adaptation(
            family,
            precision,
            totals,
            neighbours.within(self.images._domain, self.radii[-1]),
            self._alone.status == Status.FITTED,
            self.radii,
            self._similarity,
            self._unchecked,
            self.variance != "paper",
            self._max_iter,
        )

    @cached_property
    def _scales(self) -> adaptive.Scales:
        problem = self._problem
        with progress("Adapting", self.scales) as advance:
            return problem.run(self._alone.estimates, advance)

    def _covariance(self, contrasts: Array, scale: int, voxels: Array) -> Array:
        """Of `contrasts` of the terms, shape (voxel, contrast, contrast)."""
        rows = contrasts @ self._to_terms
        sandwich = rows @ self._scales.covariances[scale, voxels] @ rows.T
        if self.variance != "auto" or not scale:
            return sandwich
        if scale not in self._spreads:
            with progress("Allowing for edges"):
                self._spreads[scale] = edges.excess_spread(self._problem, self._scales, scale)
        return edges.widened(sandwich, rows @ self._spreads[scale][voxels] @ rows.T)


def _check_start(mean: Array, jacobian: Array) -> None:
    slopes = jacobian.reshape(len(jacobian), -1)
    finite = np.isfinite(mean).all() and np.isfinite(slopes).all() and slopes.any(axis=1).all()
    if not finite or np.linalg.cond(slopes.T / np.linalg.norm(slopes, axis=1)) > 1e5:
        raise InputError(
            "At start the mean is not finite, or its parameters do not act in distinct ways. "
            "Start elsewhere, such as away from zero, or use fewer parameters."
        )
