"""What the graph of an adaptive regression holds fixed: the weights, the noise, and other voxels.

The graph's values have the axes (subject, visit, voxel). A voxel's likelihood takes in its
neighbours' values, and those of neighbours outside the graph's region are held fixed.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import sparse

from bayesimg._errors import check_memory
from bayesimg.models.adaptive.view import AdaptiveView
from bayesimg.sampling.products import sparse_dot, sparse_product
from freq import scales
from freq.adaptive.exchangeable import Exchangeable, robust_variances
from freq.types import Array

_COPIES = 4  # of the values, while they are laid out and in a gradient


class Neighbourhoods(ABC):
    """The data of a view's fitted voxels, followed by those of their other neighbours.

    Densities are worked out on `packed` arrays, which end in the voxel.

    Attributes
    ----------
    weights : sparse, shape (fitted voxel, voxel)
    subjects : the rows of those that have any value here; another's likelihood would be constant.
    present : which values there are. The others hold their voxel's own fit.
    noise : with the voxel first; if `robust`, with variances that outliers do not inflate.
    dispersion : of the fitted voxels' quasi-likelihoods, or None.
    """

    def __init__(self, view: AdaptiveView, robust: bool) -> None:
        solution = view.solution
        problem = solution.problem
        measures = solution.measures
        own = view.voxels[view.judged]
        starts, columns, weights = problem.weights(solution.scales, own, view.scale)
        voxels = np.r_[own, np.setdiff1d(columns, own)]
        shape = (len(own), len(problem.usable))
        self.weights = sparse.csr_array((weights, columns.astype(int), starts), shape)[:, voxels]
        size = _COPIES * 8 * measures.layout.size * len(voxels)
        check_memory(size, "A graph of these voxels", "Give a smaller region.")

        values = solution.values(np.arange(len(problem.usable)))
        fitted = solution.family_on(solution.columns).predictor(solution.alone.estimates.T)[0]
        noise = solution.alone.noise
        if problem.family.link:
            fitted = problem.family.link.mean(np.nan_to_num(fitted)) * measures.sizes
        if robust:
            noise = self._robust(view, values - fitted)
        self.noise = noise[voxels]
        self.dispersion = solution.likelihood_dispersion(own)

        values = values[:, voxels]
        filled = self._laid_out(view, np.where(np.isnan(values), fitted[:, voxels], values))
        attended = measures.layout.T >= 0
        present = self._laid_out(view, ~np.isnan(values)) & attended[..., None]
        self.subjects = np.flatnonzero(present.any(axis=(1, 2)))
        self.sizes = measures.sizes[self.subjects]
        self.attended = attended[self.subjects]
        self.present = present[self.subjects]
        self.observed, self._outside = np.split(filled[self.subjects], [len(own)], axis=2)
        self._prepare(view, values)

    def extended(self, value: Any) -> Any:
        """From values at the fitted voxels to those at all, packed."""
        whole = pt.concatenate([value, self._outside], axis=2) if self._outside.size else value
        # New observations may be NaN elsewhere.
        return pt.switch(self.packed(self.present), self.packed(whole), 0.0)

    def pooled(self, array: Array) -> Array:
        """Each neighbourhood's weighted sum along the last axis."""
        sums = array.reshape(-1, array.shape[-1]) @ self.weights.T
        return sums.reshape(*array.shape[:-1], -1)

    def pooled_values(self, value: Any) -> Any:
        """The same in PyTensor."""
        return sparse_dot(self.weights, value)

    def total(self, each: Any) -> Any:
        """The weighted sum over all neighbourhoods, of terms (subject, voxel) of the data alone."""
        return (each * self.weights.sum(axis=0)).sum(axis=1)

    def errors(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Normal noise at the fitted voxels; NaN at a visit that never took place."""
        return np.where(self.attended[..., None], self._errors(rng, shape), np.nan)

    @abstractmethod
    def columns(self, view: AdaptiveView) -> Array:
        """The design, whose axes after the first are those of a packed array."""

    @abstractmethod
    def packed(self, array: Any) -> Any: ...

    @abstractmethod
    def unpacked(self, array: Any) -> Any: ...

    @abstractmethod
    def by_subject(self, array: Any) -> Any:
        """Sums of a packed array, shape (subject, voxel)."""

    @abstractmethod
    def weighed(self, array: Any, voxels: Any = slice(None)) -> Any:
        """A packed array at some `voxels`, times their precision."""

    @abstractmethod
    def pooled_squares(self, eta: Any) -> Any:
        """Of the packed predictor, under its neighbourhood's precision; (subject, fitted voxel)."""

    @abstractmethod
    def log_root_determinant(self) -> Array:
        """Of the precision of the values that are present, shape (subject, voxel)."""

    @abstractmethod
    def _robust(self, view: AdaptiveView, residuals: Array) -> Array:
        """The noise of all voxels, from robust local scales."""

    @abstractmethod
    def _laid_out(self, view: AdaptiveView, array: Array) -> Array:
        """From the shape of the solution's values to (subject, visit, voxel)."""

    @abstractmethod
    def _prepare(self, view: AdaptiveView, values: Array) -> None:
        """Work out the precision."""

    @abstractmethod
    def _errors(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array: ...


class ByVisit(Neighbourhoods):
    """Packing changes nothing, and `precision` has shape (subject or 1, visit, visit, voxel)."""

    def columns(self, view: AdaptiveView) -> Array:
        return view.solution.columns.transpose(0, 2, 1)[:, self.subjects, :, None]

    def packed(self, array: Any) -> Any:
        return array

    def unpacked(self, array: Any) -> Any:
        return array

    def by_subject(self, array: Any) -> Any:
        return array.sum(axis=1)

    def weighed(self, array: Any, voxels: Any = slice(None)) -> Any:
        return _times(self.precision[..., voxels], array)

    def pooled_squares(self, eta: Any) -> Any:
        return _squares(self.pooled(self.precision), eta)

    def log_root_determinant(self) -> Array:
        absent = np.eye(self.present.shape[1])[..., None] * ~self.present[:, None]
        return np.linalg.slogdet(np.moveaxis(self.precision + absent, -1, 1))[1] / 2

    def _robust(self, view: AdaptiveView, residuals: Array) -> Array:
        """The correlations are kept."""
        noise = view.solution.alone.noise
        local_mean = view.solution.stack.domain.local_mean
        spread = np.transpose([scales.local_scale(visit, local_mean) for visit in residuals])
        with np.errstate(invalid="ignore", divide="ignore"):  # marked voxels have no variance
            factor = spread / np.sqrt(np.einsum("jaa->ja", noise))
            return noise * factor[:, None] * factor[..., None]

    def _laid_out(self, view: AdaptiveView, array: Array) -> Array:
        return np.moveaxis(array, -1, 0)

    def _prepare(self, view: AdaptiveView, values: Array) -> None:
        precision = np.moveaxis(view.solution.noise_model.weigh(values, self.noise.T)[0], -1, 0)
        self.precision = precision[self.subjects] if len(precision) > 1 else precision

    def _errors(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        root = np.linalg.cholesky(self.noise[: shape[-1]])
        return np.einsum("jab,...bj->...aj", root, rng.standard_normal(shape))


class ByImage(Neighbourhoods):
    """For exchangeable images. Packed arrays are (image, voxel), without the layout's gaps."""

    def __init__(self, view: AdaptiveView, robust: bool, model: Exchangeable) -> None:
        self._model = model
        super().__init__(view, robust)

    def columns(self, view: AdaptiveView) -> Array:
        return view.solution.design.matrix.T[:, self._images, None]

    def packed(self, array: Any) -> Any:
        return array.reshape((self.attended.size, -1))[np.flatnonzero(self.attended)]

    def unpacked(self, array: Any) -> Any:
        """A visit that never took place repeats the one before."""
        return array[self.attended.cumsum() - 1].reshape(self.observed.shape)

    def by_subject(self, array: Any) -> Any:
        return sparse_product(self._members, array)

    def weighed(self, array: Any, voxels: Any = slice(None)) -> Any:
        present = self.packed(self.present)[:, voxels]
        owners = np.nonzero(self.attended)[0]
        common = self._shared[:, voxels] * self.by_subject(array * present)
        return (self._own[:, voxels][owners] * array - common[owners]) * present

    def pooled_squares(self, eta: Any) -> Any:
        model = self._model
        along = sparse_product(model.basis[:, self._images], eta).reshape((*model.shape, -1))
        squares = _squares(self._pooled_precision, along.dimshuffle(1, 0, 2))
        if model.family.people:
            squares = sparse_product(model.family.people.members, squares)
        return squares[self.subjects]

    def log_root_determinant(self) -> Array:
        counts = self.present.sum(axis=1)
        return (counts * np.log(self._own) + np.log1p(-counts * self._shared / self._own)) / 2

    def _robust(self, view: AdaptiveView, residuals: Array) -> Array:
        local_mean = view.solution.stack.domain.local_mean
        return robust_variances(residuals[0], self._model.people, local_mean).T

    def _laid_out(self, view: AdaptiveView, array: Array) -> Array:
        return array[0].T[view.solution.measures.layout.T]

    def _prepare(self, view: AdaptiveView, values: Array) -> None:
        model = self._model
        self._images = view.solution.measures.layout.T[self.subjects][self.attended]
        self._members = model.people.members[self.subjects][:, self._images]
        own, shared = model.precisions(~np.isnan(values[0]), self.noise.T)
        self._own = own.T[self.subjects]
        self._shared = shared.T[self.subjects]
        precision = model.weigh(values, self.noise.T)[0]
        self._pooled_precision = self.pooled(np.moveaxis(precision, -1, 0))

    def _errors(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        within, between = np.sqrt(self.noise[: shape[-1]].T)
        effects = between * rng.standard_normal((*shape[:-2], 1, shape[-1]))
        return effects + within * rng.standard_normal(shape)


def neighbourhoods(view: AdaptiveView, robust: bool) -> Neighbourhoods:
    model = view.solution.noise_model
    if isinstance(model, Exchangeable):
        return ByImage(view, robust, model)
    return ByVisit(view, robust)


def _times(matrices: Array, vectors: Any) -> Any:
    return (vectors[:, None] * matrices).sum(axis=2)


def _squares(matrices: Array, vectors: Any) -> Any:
    return (vectors * _times(matrices, vectors)).sum(axis=1)
