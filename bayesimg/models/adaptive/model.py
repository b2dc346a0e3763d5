"""The multiscale adaptive regression of Li, Zhu, Shen, Lin, Gilmore and Ibrahim (2011)."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from bayesimg._errors import InputError, check_choice, check_count, check_positive, listed, warn
from bayesimg._warnings import keeps_warnings
from bayesimg.design.independence import check_shared_terms
from bayesimg.design.sample import Sample
from bayesimg.geometry.images import Images, check_images
from bayesimg.models.adaptive.fit import AdaptiveFit
from bayesimg.models.adaptive.mean_function import MeanFunction, check_start
from bayesimg.models.adaptive.measures import COVARIANCES, has_dispersion, read_measures
from bayesimg.models.adaptive.solution import DISPERSIONS, VARIANCES, AdaptiveSolution, Settings
from bayesimg.models.adaptive.view import AdaptiveView, marked
from bayesimg.models.model import Model
from bayesimg.sampling.student import check_likelihood
from freq.adaptive.families import LINKS
from freq.adaptive.pilot import Status

if TYPE_CHECKING:
    import pymc as pm


class AdaptiveRegression(Model[AdaptiveSolution]):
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
    dispersion : {"fixed", "estimated"}
        For counts that are not binary: whether the likelihood takes a dispersion of 1, or each
        voxel's `fit.dispersion`. It changes the graph and the raw and tempered posteriors. The
        estimate, `fit.se`, tests and bands are the same, since a sandwich allows for any.
    groups, visits : column name or one label an image, optional
        For repeated Gaussian measures: each image's subject, and which visit it is. Visits are
        by default in each subject's order. A subject may have any number of images.
    covariance : {"auto", "unstructured", "exchangeable"}
        Between a subject's images: any, or the same for every two of them. "auto" is the first
        if it is known which visit each image is, and every visit has the subjects for it.
    mean : function, optional
        A non-linear Gaussian mean ``mean(b, x)`` in PyTensor, of one image in one voxel. `b` holds
        the parameters by name and `x` the formula's terms.
    start : mapping from parameter to number
        With `mean`: the parameters, and where the search starts.
    variance : {"auto", "leverage", "paper"}
        "paper" is the plain sandwich, "leverage" corrects it (HC3), and "auto" also allows for
        the bias beside edges, without which bands fall far short of their level. The weights
        use the sandwich, so "paper" also gives the paper's estimate, and the other two share one
        that differs from it.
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
        dispersion: str = "fixed",
        groups: Any = None,
        visits: Any = None,
        covariance: str = "auto",
        mean: Callable[..., Any] | None = None,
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
        check_choice("family", family, ("gaussian", *LINKS))
        check_choice("covariance", covariance, COVARIANCES)
        check_choice("dispersion", dispersion, DISPERSIONS)
        if check_positive("growth", growth) <= 1:
            raise InputError(f"growth must be above 1, such as 1.1; got {growth}.")
        for name, given, allowed, where in (
            ("trials", trials, family == "binomial", "family='binomial'"),
            ("exposure", exposure, family == "poisson", "family='poisson'"),
            ("groups", groups, family == "gaussian", "family='gaussian'"),
            ("mean", mean, family == "gaussian", "family='gaussian'"),
            ("visits", visits, groups is not None, "groups"),
            (
                "covariance",
                None if covariance == "auto" else covariance,
                groups is not None,
                "groups",
            ),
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
        design = sample.design
        if mean is None:
            design.check_estimable(sample.images.subjects)
        first = np.zeros(len(design.terms)) if mean is None else check_start(start)
        traced = None if mean is None else MeanFunction.trace(mean, list(start or ()), design.terms)
        measures = read_measures(sample.images, sample.extras, family, len(first), covariance)
        if mean is None and "groups" in sample.extras:
            check_shared_terms(design, *pd.factorize(sample.extras["groups"]))
        usual = np.log(len(measures.subjects)) * special.chdtri(len(first), 0.05)
        settings = Settings(
            scales=check_count("scales", scales, 0),
            family=family,
            variance=check_choice("variance", variance, VARIANCES),
            growth=float(growth),
            similarity=check_positive("similarity", usual if similarity is None else similarity),
            unchecked_scales=check_count("unchecked_scales", unchecked_scales, 0),
            max_iter=check_count("max_iter", max_iter, 1),
            dispersion=dispersion,
        )
        if settings.quasi and not has_dispersion(family, sample.images.values, measures.sizes):
            raise InputError(
                "Only Poisson counts and binomial ones of several trials have a dispersion. The "
                "Gaussian family always estimates its noise, and the variance of a binary value "
                "follows from its mean. Leave dispersion out."
            )
        self._adopt(AdaptiveSolution(sample.images, design, measures, settings, traced, first))

    def _show(self, solution: AdaptiveSolution) -> None:
        self.images = solution.images
        self.terms = solution.terms
        self.radii = solution.radii.copy()
        self.scales = solution.settings.scales
        self.family = solution.settings.family
        self.dispersion = solution.settings.dispersion
        self.variance = solution.settings.variance

    def __repr__(self) -> str:
        return f"AdaptiveRegression({self.images!r}, terms {listed(self.terms)}, {self.family})"

    @property
    def design(self) -> pd.DataFrame:
        """The design matrix, one row an image."""
        return self._solution.design.frame(self._solution.stack.subjects)

    @property
    def pairing(self) -> pd.DataFrame | None:
        """Each image's row of the table, as in `ImageRegression`."""
        return self._solution.design.tables(self._solution.stack.subjects).get("pairing")

    @keeps_warnings
    def fit(self) -> AdaptiveFit:
        """Adapt the weights and the estimates, scale by scale.

        Warns
        -----
        BayesimgWarning
            If some voxels cannot be tested; `fit.status` shows which, and why.
        """
        status = self._solution.alone.status
        reasons = marked(status)
        if Status.FITTED not in status:
            raise InputError(
                f"No voxel can be tested: {reasons}. Check the images, the mask and the model."
            )
        if reasons:
            but = " (but for separated ones, in a test)" * (Status.SEPARATED in status)
            warn(f"Some voxels are marked, and never significant{but}: {reasons}. See fit.status.")
        return AdaptiveFit(self, AdaptiveView.of(self._solution))

    def pymc_model(
        self,
        kind: str = "raw",
        *,
        region: Any = None,
        likelihood: str | None = None,
        nu: Any = None,
    ) -> pm.Model:
        """The weighted likelihood (3) with the final weights, under a flat prior.

        Parameters
        ----------
        kind : {"raw"}
        region : boolean array, optional
            The voxels to keep, as in the fit's `within`.
        likelihood : {None, "student-t"}
            "student-t" replaces the Gaussian family's noise, and keeps the weights. Its scale
            follows the residuals' robust spread around each voxel.
        nu : float or distribution, optional
            Its degrees of freedom, 4 by default, or their prior: ``pm.Gamma.dist(2, 0.1)``.

        Returns
        -------
        pymc.Model
            ``beta`` (term, pixel) is free, and its mode is the fit; marked voxels are left out.
            ``y`` (subject, visit, pixel) holds the images, and its log density is by subject.
        """
        check_choice("kind", kind, ("raw",))
        student = check_likelihood(likelihood, nu)
        if student is not None and self.family != "gaussian":
            raise InputError(
                f"A Student-t likelihood is for continuous values, and the {self.family} family "
                "for counts. Leave likelihood out, or use family='gaussian'."
            )

        from bayesimg.models.adaptive.graphs import raw_graph

        view = AdaptiveView.of(self._solution)
        return raw_graph(view if region is None else view.within(region), student)
