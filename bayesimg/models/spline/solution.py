"""The solution that the mean image and image-on-scalar regression share: all but the design."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayesimg._copies import StaysReadOnly
from bayesimg._errors import InputError, Remedies, solving
from bayesimg._progress import progress
from bayesimg._warnings import Warned, keeps_warnings
from bayesimg.bases.nodal import NodalBasis
from bayesimg.design.matrix import Design
from bayesimg.geometry.images import Images, stack_of
from bayesimg.geometry.mesh import Mesh
from bayesimg.models.arguments import check_inside_grid
from bayesimg.models.spline.bases import basis_for, space_of
from freq import scales
from freq.linalg.smoother import Smoother
from freq.losses import SMOOTH_LOSSES, Squared
from freq.people import People
from freq.selection import Curve
from freq.spline.pixelwise import Pixelwise
from freq.spline.problem import Problem, pilot_maps
from freq.spline.relaxation import TermChoice, TermTuning
from freq.spline.sandwich import Linearisation
from freq.spline.tuning import Tuning
from freq.types import Advance, Array

_FEWEST_PEOPLE = 4
_RISK = "risk"  # the criterion of a `TermTuning`

REMEDIES = Remedies(
    "Raise max_iter, or use a larger k or penalty: a k far below the noise makes the loss nearly "
    "the absolute value.",
    "The pixels do not determine the spline at this penalty. Use a moderate positive penalty or "
    "let it be chosen, or use fewer triangles or a lower degree.",
)


class Settings(NamedTuple):
    """The models' checked arguments. `penalty` is a criterion's name, or a number for each term."""

    degree: int
    smoothness: int
    loss: str
    k: Any
    penalty: Any
    penalty_grid: Array | None
    max_iter: int


class Folds(NamedTuple):
    """Each subject's fold for cross-validation, and the arguments that they were drawn with."""

    labels: Array
    settings: dict[str, int]


class Choice(NamedTuple):
    """The `penalties`, which are 0 where there is no roughness, and the trials behind them.

    `shares` (term, pixel) holds the part of each that applies at a pixel, if some are relaxed.
    """

    penalties: Array
    curves: list[Curve]
    shares: Array | None = None


class SplineSolution(Warned, StaysReadOnly):
    """Penalised splines fitted to one image a subject. A band's penalty is by `band_criterion`."""

    band_criterion: ClassVar[str]

    def __init__(
        self,
        images: Images,
        design: Design,
        meshes: Sequence[Mesh | None],
        settings: Settings,
        folds: Folds,
    ) -> None:
        _check_people(design)
        if len(images) < (needed := len(design.terms) + 3):
            raise InputError(
                f"Too few subjects: {len(images)}. Telling signal from the variation between "
                f"subjects takes at least {needed} images, three more than there are terms. Add "
                "images."
            )
        design.check_estimable(images.subjects)
        self.images = images
        self.stack = stack_of(images)
        self.design = design
        self.settings = settings
        self.folds = folds
        self.unit_loss = SMOOTH_LOSSES[settings.loss]
        self.local_k = settings.k == "auto" and self.unit_loss.has_scale
        shape = (settings.degree, settings.smoothness)
        distinct = {id(mesh): mesh for mesh in meshes}
        bases = {key: basis_for(images, mesh, *shape) for key, mesh in distinct.items()}
        self.bases = tuple(bases[id(mesh)] for mesh in meshes)
        self.nodal = isinstance(self.bases[0], NodalBasis)

    @property
    def terms(self) -> tuple[str, ...]:
        return self.design.terms

    @property
    def intercepts(self) -> Array:
        return self.design.constant

    @property
    def criterion(self) -> str:
        """For a single penalty a term."""
        return "cv" if self.settings.penalty == "auto" else self.settings.penalty

    @cached_property
    def pilot(self) -> Array:
        return pilot_maps(self.stack.values.T, self.design.matrix.T, self.unit_loss)

    @cached_property
    def screening(self) -> tuple[Array, Array]:
        """The automatic k for each pixel, and which values (pixel, subject) are not rejected."""
        residuals = self.stack.values.T - self.pilot.T @ self.design.matrix.T
        scale = scales.local_scale(residuals, self.stack.domain.local_mean, len(self.pilot))
        scale = scale if scale.any() else np.full_like(scale, np.inf)
        return self.unit_loss.k * scale, np.abs(residuals) <= scales.REJECT_BEYOND * scale[:, None]

    @cached_property
    def problem(self) -> Problem:
        values = self.stack.values.T
        domain = self.stack.domain
        if self.local_k:
            k, used = self.screening
            loss = self.unit_loss.at(k[:, None]) if np.isfinite(k).all() else Squared()
        else:
            used = ~np.isnan(values)
            loss = self.unit_loss.at(self.settings.k)
        return Problem.of(
            values,
            self.pilot,
            used,
            loss,
            self.design.matrix.T,
            smoother=Smoother([space_of(basis, domain.points) for basis in self.bases]),
            local_mean=domain.local_mean,
            max_iter=self.settings.max_iter,
            people=None if self.design.people is None else People(self.design.people),
        )

    @cached_property
    def tuning(self) -> Tuning:
        return Tuning(self.problem, self.pilot, self.folds.labels)

    @cached_property
    def image_weights(self) -> Array | None:
        """In the pixelwise estimate, if outliers are rejected."""
        if not self.local_k or self.problem.squared:
            return None
        some = slice(None, None, 1 + self.pilot.shape[1] // scales.PIXELS_JUDGED)
        residuals = self.stack.values.T[some] - self.pilot.T[some] @ self.design.matrix.T
        return scales.image_weights(residuals / self.problem.k[some, None])

    @cached_property
    def pixelwise(self) -> Pixelwise:
        return Pixelwise(self.problem, self.pilot, self.image_weights)

    @cached_property
    @keeps_warnings
    def choice(self) -> Choice:
        asked = self.settings.penalty
        if not isinstance(asked, str):
            return Choice(asked * self.tuning.smooths, [])
        grid = self.settings.penalty_grid
        with progress("Choosing the penalty") as advance:
            if asked == "auto" and grid is None and self.tuning.smooths.all():
                return self._relaxed_choice(advance)
            penalties, curves = self.tuning.search(self.criterion, grid, advance)
        check_inside_grid(penalties, grid)
        return Choice(penalties * self.tuning.smooths, curves)

    @cached_property
    @solving(REMEDIES)
    def linear(self) -> Linearisation:
        """The fit."""
        return self.tuning.fit(self.choice.penalties, self.choice.shares)

    @cached_property
    def undersmoothed(self) -> Linearisation:
        """The fit that the default band is centred on, unless the images are already smooth."""
        searched = self.tuning.searched
        with progress("Choosing the band's penalty") as advance:
            if not self.nodal:
                best = self.tuning.best(self.band_criterion, advance)
            elif _RISK in searched:
                best = searched[_RISK]
            else:
                terms = range(len(self.bases))
                best = np.array([TermTuning(self.pixelwise, t).uniform().penalty for t in terms])
        return self.tuning.undersmoothed(self.linear.penalties, best)

    def _relaxed_choice(self, advance: Advance) -> Choice:
        """The papers' criteria cost too many solutions on a volume; its terms are tuned apart."""
        single: list[TermChoice] = []
        if not self.nodal:
            single += map(TermChoice, *self.tuning.search(self.criterion, None, advance))
        found = []
        for term in range(len(self.bases)):
            tuning = TermTuning(self.pixelwise, term)
            if self.nodal and not self.pixelwise.already_smooth:
                single.append(tuning.uniform())
            found.append(tuning.relaxed(single[term] if single else None))
            advance(1)
        if self.nodal and single:
            self.tuning.searched[_RISK] = np.array([each.penalty for each in single])
        shares = np.array([np.broadcast_to(each.share, len(self.problem.k)) for each in found])
        return Choice(
            penalties=np.array([each.penalty for each in found]),
            curves=[each.curve for each in found],
            shares=shares if (shares < 1).any() else None,
        )


def _check_people(design: Design) -> None:
    if design.people is not None and (count := design.people.max() + 1) < _FEWEST_PEOPLE:
        raise InputError(
            f"Too few people: groups names {count}. People are the independent units, and it takes "
            f"at least {_FEWEST_PEOPLE}. Check that groups says whose image each is."
        )
