"""An adaptive regression's estimates and covariances at every scale."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from bayesimg._copies import StaysReadOnly
from bayesimg._errors import InputError, check_memory
from bayesimg._progress import progress
from bayesimg.design.matrix import Design
from bayesimg.geometry import neighbours
from bayesimg.geometry.images import Images, stack_of
from bayesimg.models.adaptive.mean_function import MeanFunction
from bayesimg.models.adaptive.measures import Measures, has_dispersion
from freq.adaptive import edges, pilot
from freq.adaptive.adaptation import Adaptation, Scales, batch_size, in_batches
from freq.adaptive.exchangeable import Exchangeable, Spans, Sums
from freq.adaptive.families import LINKS, Family, linear_predictor
from freq.adaptive.pilot import Status
from freq.adaptive.unstructured import Unstructured
from freq.types import Array


class Variance(NamedTuple):
    """What the sandwich allows for, and how a summary and a report say so.

    `leverage` also enters the weights, and so the estimate; `edges` does not.
    """

    leverage: bool
    edges: bool
    summary: str
    phrase: str


VARIANCES = {
    "auto": Variance(
        True,
        True,
        "sandwich, allowing for leverage and edges",
        " corrected for leverage and for bias at edges",
    ),
    "leverage": Variance(True, False, "sandwich, allowing for leverage", " corrected for leverage"),
    "paper": Variance(False, False, "plain sandwich", ""),
}
DISPERSIONS = ("fixed", "estimated")


class Settings(NamedTuple):
    """The model's checked arguments; older files lack those with a default."""

    scales: int
    family: str
    variance: str
    growth: float
    similarity: float
    unchecked_scales: int
    max_iter: int
    dispersion: str = "fixed"

    @property
    def quasi(self) -> bool:
        """Whether each voxel's weighted log likelihood is divided by its dispersion."""
        return self.dispersion == "estimated"


class Alone(NamedTuple):
    """Each voxel's own estimates (voxel, term), noise (voxel, ...) and status."""

    estimates: Array
    noise: Array
    status: Array


class AdaptiveSolution(StaysReadOnly):
    """The solver's parameters are multiplied by `to_terms` to give the terms'."""

    def __init__(
        self,
        images: Images,
        design: Design,
        measures: Measures,
        settings: Settings,
        mean: MeanFunction | None,
        start: Array,
        to_terms: Array | None = None,
    ) -> None:
        self.images = images
        self.stack = stack_of(images)
        self.design = design
        self.measures = measures
        self.settings = settings
        self.variance = VARIANCES[settings.variance]
        self.mean = mean
        self.start = start
        self.terms = tuple(mean.parameters) if mean else design.terms
        if to_terms is None:
            to_terms = np.eye(len(start)) if mean else _orthonormalising(design.matrix)
        self.to_terms = to_terms
        unit = neighbours.spacing(self.stack.domain)
        self.radii = np.r_[0, unit * settings.growth ** np.arange(1, settings.scales + 1)]
        self._spreads: dict[int, Array] = {}
        visits, places = self.noise_model.shape
        data = visits * places * (visits + 1 + len(start) / 2)
        history = len(self.radii) * len(start) * (len(start) + 1)
        size = 8 * (data + history) * len(images.coords)
        check_memory(size, "This regression", "Use a smaller mask.")

    @property
    def intercepts(self) -> Array:
        """Which terms are one; a non-linear mean's parameters have only their names to go by."""
        linear = self.mean is None
        return self.design.constant if linear else np.array(self.terms) == "Intercept"

    @property
    def columns(self) -> Array:
        """The design (column, visit, subject); a missing visit has another's row, and no weight."""
        return self.design.matrix.T[:, self.measures.arrangement]

    def family_on(self, columns: Array) -> Family:
        link = LINKS.get(self.settings.family)
        if self.mean is not None:
            return Family(partial(self.mean.evaluate, design=columns), None, False)
        return Family(linear_predictor(np.tensordot(self.to_terms.T, columns, 1)), link, not link)

    @cached_property
    def noise_model(self) -> Unstructured | Exchangeable:
        family = self.family_on(self.columns)
        if not self.measures.exchangeable:
            return Unstructured(family, self.measures.sizes, self.measures.layout.shape)
        if self.mean is not None:
            return Sums(family.predictor, self.measures.people)
        return Spans((self.design.matrix @ self.to_terms).T, self.measures.people)

    def values(self, voxels: Array) -> Array:
        """Shape (visit, voxel, subject), or (1, voxel, image); NaN where there is none."""
        values = self.stack.values[:, voxels][self.measures.arrangement]
        values[self.measures.arrangement < 0] = np.nan
        return np.ascontiguousarray(values.swapaxes(1, 2))

    def _each_voxel(self, work: Callable[[Array], Any]) -> list[Any]:
        voxels = np.arange(len(self.stack.domain.points))
        return in_batches(work, voxels, batch_size(self.measures.arrangement.size))

    @cached_property
    def alone(self) -> Alone:
        model = self.noise_model
        if self.mean is not None:
            _check_start(*self.family_on(self.columns).predictor(self.start[:, None]))
        with progress("Fitting each voxel"):
            parts = self._each_voxel(
                lambda part: pilot.fit_alone(
                    model, self.values(part), self.start, self.settings.max_iter
                )
            )
        found = Alone(*(np.concatenate([a.T for a in each]) for each in zip(*parts, strict=True)))
        pairs = neighbours.touching(self.stack.domain)
        fitted = found.status == Status.FITTED
        fitted[pairs[fitted[pairs].all(axis=1)]] = False
        found.status[fitted] = Status.ISOLATED
        return found

    @cached_property
    def dispersion(self) -> Array | None:
        """Of each voxel's counts about its own fit, NaN if it has none; None for other data."""
        if not has_dispersion(self.settings.family, self.stack.values, self.measures.sizes):
            return None
        model = self.noise_model
        alone = self.alone

        def pearson(part: Array) -> Array:
            data = model.weigh(self.values(part), alone.noise[part].T)
            return pilot.pearson_dispersion(model.family, alone.estimates[part].T, *data)

        return np.concatenate(self._each_voxel(pearson))

    def likelihood_dispersion(self, voxels: Array) -> Array | None:
        """What divides these fitted voxels' weighted log likelihoods, if anything does.

        In (7) of Li et al. it is the centre's for the whole neighbourhood. So it cancels in the
        estimate and the sandwich, and `problem` is without it.
        """
        if not self.settings.quasi or self.dispersion is None:
            return None
        return self.dispersion[voxels]

    @cached_property
    def problem(self) -> Adaptation:
        model = self.noise_model
        visits, subjects = model.shape
        alike = not model.family.link and self.measures.layout.min() >= 0
        alike = alike and not self.measures.exchangeable and not np.isnan(self.stack.values).any()
        precision = np.empty(
            (len(self.stack.domain.points), visits, visits, 1 if alike else subjects)
        )
        totals = np.empty((len(precision), visits, subjects))

        def weigh(part: Array) -> None:
            both = model.weigh(self.values(part), self.alone.noise[part].T)
            precision[part], totals[part] = (np.moveaxis(each, -2, 0) for each in both)

        self._each_voxel(weigh)
        return Adaptation(
            model.family,
            precision,
            totals,
            neighbours.within(self.stack.domain, self.radii[-1]),
            self.alone.status == Status.FITTED,
            self.radii,
            self.settings.similarity,
            self.settings.unchecked_scales,
            self.variance.leverage,
            self.settings.max_iter,
        )

    @cached_property
    def scales(self) -> Scales:
        problem = self.problem
        with progress("Adapting", self.settings.scales) as advance:
            return problem.run(self.alone.estimates, advance)

    def covariance(self, contrasts: Array, scale: int, voxels: Array) -> Array:
        """Of `contrasts` of the terms, shape (voxel, contrast, contrast)."""
        rows = contrasts @ self.to_terms
        sandwich = rows @ self.scales.covariances[scale, voxels] @ rows.T
        if not self.variance.edges or not scale:
            return sandwich
        if scale not in self._spreads:
            with progress("Allowing for edges"):
                self._spreads[scale] = edges.excess_spread(self.problem, self.scales, scale)
        return edges.widened(sandwich, rows @ self._spreads[scale][voxels] @ rows.T)


def _orthonormalising(design: Array) -> Array:
    """So that the solver's columns do not depend on the covariates' units."""
    root = np.linalg.qr(design, "r")
    return np.linalg.inv(np.sign(np.diag(root))[:, None] * root)


def _check_start(mean: Array, jacobian: Array) -> None:
    slopes = jacobian.reshape(len(jacobian), -1)
    finite = np.isfinite(mean).all() and np.isfinite(slopes).all() and slopes.any(axis=1).all()
    if not finite or np.linalg.cond(slopes.T / np.linalg.norm(slopes, axis=1)) > 1e5:
        raise InputError(
            "At start the mean is not finite, or its parameters do not act in distinct ways. "
            "Start elsewhere, such as away from zero, or use fewer parameters."
        )
