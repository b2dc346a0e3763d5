"""Noise for any number of images a person: an effect of the person's, and each image's own.

`values` have shape (1, voxel, image), and `noise` (2, voxel) holds the variance within a person
and that between people. Over the images that are present, m, a person's precision is

    own * diag(m) - shared * m m'

It is never formed, since it grows with the square of a person's images. The solver sees a few
combinations of the images, `basis` (visit * column, image), in place of the images.
"""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np
from scipy import sparse

from freq.adaptive.families import Family, Predictor, linear_predictor
from freq.adaptive.unstructured import fewest_subjects
from freq.adaptive.voxelwise import solve
from freq.inference.critical import FEWEST_DEGREES_OF_FREEDOM
from freq.people import People, combined
from freq.scales import local_scale
from freq.types import Array

_NO_DIRECTION = 1e-6  # a singular value of columns of norm 1, as where terms count as collinear
_LEAST_WITHIN = 1e-6  # as a share of the variance between people; copies of an image have none
# Nobody counts for more than twice the images of the person with the fifth most. A sandwich learns
# little from one person who outweighs the rest: with 40 images beside 24 people's 1 to 3, the band
# of a term within people was half as wide again without this.
_REFERENCE_RANK = 5
_MOST_TIMES = 2


class Exchangeable(ABC):
    """A `pilot.Noise`. Its `predictor` is of the images, and its `family` of their combinations."""

    family: Family
    shape: tuple[int, ...]
    basis: sparse.csr_array

    def __init__(self, predictor: Predictor, people: People) -> None:
        self.predictor = predictor
        self.people = people

    @abstractmethod
    def weigh(self, values: Array, noise: Array) -> tuple[Array, Array]: ...

    def precisions(self, present: Array, noise: Array) -> tuple[Array, Array]:
        """`own` and `shared`, shape (voxel, person), given what is `present` (voxel, image)."""
        within, between = noise[..., None]
        counts = self.people.sums(present)
        reference = np.sort(counts, axis=1)[:, -_REFERENCE_RANK, None]
        within = within * np.maximum(counts / np.maximum(_MOST_TIMES * reference, 1), 1)
        own = 1 / within
        return own, own * between / (within + counts * between)

    def levels(self, values: Array) -> Array:
        return values

    def enough(self, present: Array, terms: int) -> Array:
        return (self.people.sums(present[0]) > 0).sum(axis=1) >= fewest_subjects(terms)

    def white(self, values: Array, variance: Array) -> Array:
        return np.array([variance, np.zeros_like(variance)])

    def exceeds(self, noise: Array, floor: Array) -> Array:
        return noise.sum(axis=0) > floor

    def fit(
        self, values: Array, theta: Array, noise: Array, floor: Array, max_iter: int
    ) -> tuple[Array, Array]:
        """Least squares, the variances from its residuals, and then generalised least squares."""
        theta = solve(self.family, theta, *self.weigh(values, noise), max_iter)
        mean, jacobian = self.predictor(theta)
        noise = variances((values - mean)[0], jacobian[:, 0], self.people)
        weighed = solve(self.family, theta, *self.weigh(values, noise), max_iter)
        return np.where(self.exceeds(noise, floor), weighed, theta), noise


class Spans(Exchangeable):
    """For a linear `design` (term, image).

    A person's predictor lies in the span of that person's rows, so only the data along it matter.
    Its directions, the mean and at most one for each term, take the place of visits.
    """

    def __init__(self, design: Array, people: People) -> None:
        super().__init__(linear_predictor(design[:, None]), people)
        directions = _directions(design, people)
        self.shape = (len(directions), len(people.sizes))
        self.basis = people.rows(directions)
        self._products = people.rows(directions[:, None] * directions)
        along = combined(self.basis, design).reshape(len(design), *self.shape)
        self.family = Family(linear_predictor(along), None, True)

    def weigh(self, values: Array, noise: Array) -> tuple[Array, Array]:
        present = ~np.isnan(values[0])
        known = np.nan_to_num(values[0])
        own, shared = self.precisions(present, noise)
        ones = self._along(present)
        products = combined(self._products, present).reshape(len(present), len(ones), *self.shape)
        precision = own * np.moveaxis(products, 0, 2) - shared * ones[:, None] * ones
        return precision, own * self._along(known) - shared * self.people.sums(known) * ones

    def _along(self, array: Array) -> Array:
        """From (voxel, image) to (direction, voxel, person)."""
        return combined(self.basis, array).reshape(len(array), *self.shape).swapaxes(0, 1)


class Sums(Exchangeable):
    """For any predictor: the images, and then each person's sum, whose precision is -`shared`.

    Neighbours can pool such sums only if they are over the same images. So where a person has a
    gap, the other images count as independent, and together weigh as much as they otherwise would.
    """

    def __init__(self, predictor: Predictor, people: People) -> None:
        super().__init__(predictor, people)
        images = sparse.eye_array(len(people.owners))
        self.basis = sparse.vstack([images, people.members], format="csr")
        self.shape = (1, self.basis.shape[0])
        owners = People(np.r_[people.owners, np.arange(len(people.sizes))])
        self.family = Family(partial(_combined, self.basis, predictor), None, False, owners)

    def precisions(self, present: Array, noise: Array) -> tuple[Array, Array]:
        own, shared = super().precisions(present, noise)
        counts = self.people.sums(present)
        whole = counts == self.people.sizes
        return np.where(whole, own, own - counts * shared), whole * shared

    def weigh(self, values: Array, noise: Array) -> tuple[Array, Array]:
        present = ~np.isnan(values[0])
        own, shared = self.precisions(present, noise)
        precision = np.concatenate([own[:, self.people.owners] * present, -shared], axis=1)
        return precision[None, None], precision * combined(self.basis, np.nan_to_num(values))


def variances(errors: Array, jacobian: Array, people: People) -> Array:
    """Within and between people, after Swamy and Arora (1972); shape (2, voxel).

    The `errors` (voxel, image) are regressed on the `jacobian` (term, voxel or 1, image) twice:
    as departures from each person's mean, and as those means.
    """
    present = ~np.isnan(errors)
    counts = people.sums(present)
    shares = np.divide(1, counts, out=np.zeros(counts.shape), where=counts > 0)
    subjects = (counts > 0).sum(axis=1)
    both = np.concatenate([np.broadcast_to(jacobian, (len(jacobian), *errors.shape)), errors[None]])
    both = np.where(present & np.isfinite(both), both, 0)
    both[:-1] /= np.maximum(np.linalg.norm(both[:-1], axis=2, keepdims=True), np.finfo(float).tiny)
    means = people.sums(both) * shares

    squares, leverage = _regressed((both - means[..., people.owners]) * present)
    spare = present.sum(axis=1) - subjects - np.rint(leverage.sum(axis=1))
    within = squares / np.maximum(spare, 1)

    squares, leverage = _regressed(means)
    left = subjects - leverage.sum(axis=1)
    of_means = squares / left
    own_share = ((1 - leverage) * shares).sum(axis=1) / left
    # A few repeats can agree by chance, and would then take all the weight. Equal parts are safe.
    within = np.where(spare >= FEWEST_DEGREES_OF_FREEDOM, within, of_means / (1 + own_share))
    return _components(within, of_means, own_share)


def robust_variances(errors: Array, people: People, local_mean: sparse.csr_array) -> Array:
    """As `variances`, from the local scales of the departures and of the means."""
    counts = people.sums(~np.isnan(errors))
    shares = 1 / np.where(counts > 0, counts, np.nan)
    means = people.sums(np.nan_to_num(errors)) * shares
    kept = np.where(counts > 1, 1 - shares, np.nan)  # of an image's variance, by its departure
    departures = (errors - means[:, people.owners]) / np.sqrt(kept)[:, people.owners]
    own_share = np.nansum(shares, axis=1) / np.maximum((counts > 0).sum(axis=1), 1)
    within = local_scale(departures, local_mean) ** 2
    return _components(within, local_scale(means, local_mean) ** 2, own_share)


def _components(within: Array, of_means: Array, own_share: Array) -> Array:
    """The variance of people's means holds a share of that `within`."""
    between = np.maximum(of_means - own_share * within, 0)
    return np.array([np.maximum(within, _LEAST_WITHIN * between), between])


def _regressed(columns: Array) -> tuple[Array, Array]:
    """The residual squares and the leverages of the last of `columns` (column, voxel, row) on the
    others, which may be collinear."""
    design = columns[:-1].swapaxes(0, 1)
    strength, axes = np.linalg.eigh(design @ design.mT)
    strength[strength < _NO_DIRECTION**2] = np.inf
    basis = (axes.mT @ design) / np.sqrt(strength)[..., None]
    fitted = np.einsum("jtn,jt->jn", basis, np.einsum("jtn,jn->jt", basis, columns[-1]))
    return ((columns[-1] - fitted) ** 2).sum(axis=1), np.einsum("jtn,jtn->jn", basis, basis)


def _directions(design: Array, people: People) -> Array:
    """Orthonormal within each person, or zero, shape (direction, image); the first is the mean."""
    directions = np.zeros((len(design) + 1, len(people.owners)))
    directions[0] = 1 / np.sqrt(people.sizes[people.owners])
    design = design / np.linalg.norm(design, axis=1, keepdims=True)
    for person in np.flatnonzero(people.sizes > 1):
        images = np.flatnonzero(people.owners == person)
        rows = design[:, images]
        _, strength, axes = np.linalg.svd(rows - rows.mean(axis=1, keepdims=True), False)
        # Far below a direction that could matter, and far above rounding.
        axes = np.vstack([directions[0, images], axes[strength > _NO_DIRECTION**2]])
        directions[: len(axes), images] = np.linalg.qr(axes.T)[0].T
    return directions[directions.any(axis=1)]


def _combined(basis: sparse.csr_array, predictor: Predictor, theta: Array) -> tuple[Array, Array]:
    mean, jacobian = predictor(theta)
    return combined(basis, mean), combined(basis, jacobian)
