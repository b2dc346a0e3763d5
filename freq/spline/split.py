"""An image as the sum of a coarse spline, a fine one, and a remainder that no spline shows."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from freq.linalg.space import Space
from freq.types import Array

_SMOOTHINGS = 10  # of a variance map over 3 x 3 pixels: a Gaussian kernel of sd 2.6 pixels
_MATCHINGS = 3  # steps that bring the kernel's variance to the images'
_QUIETEST = 0.05  # local scale, as a share of its root mean square
_GROWTH = 1.7  # of the number of functions from one band of frequencies to the next
_COLUMNS_A_BATCH = 64


class Split(NamedTuple):
    """The spline's functions in order of roughness, cut where its usual penalty halves them.

    An image has a coordinate for each function that the pixels see. The coarse ones come first,
    and are orthonormal. The fine ones are scaled by how much subjects vary nearby.

    Attributes
    ----------
    basis : (pixel, coefficient)
    analysis, synthesis : (coefficient, coordinate)
        From the products of an image with the basis, and back to coefficients.
    log_jacobian
        Of the map from an image to its coordinates and remainder.
    kernel : (coarse, coarse)
        A full-rank guess at the covariance of a subject's coarse coordinates.
    energy, component : (fine,)
        Each fine function's roughness, and its band of frequencies.
    detail : (term, pixel)
        The remainder of the least-squares maps. It is an offset, so that it is not taken for noise.
    share
        Of the remainder's variance, what that offset leaves.
    """

    basis: sparse.csr_array
    analysis: Array
    synthesis: Array
    log_jacobian: float
    kernel: Array
    energy: Array
    component: Array
    detail: Array
    share: float

    @property
    def n_coarse(self) -> int:
        return len(self.kernel)

    @property
    def n_remainder(self) -> int:
        return self.basis.shape[0] - self.analysis.shape[1]

    @property
    def component_sizes(self) -> Array:
        """There is one component even with no fine function, so that its prior has a place."""
        return np.bincount(self.component, minlength=1)

    @property
    def variance_factor(self) -> Array:
        """From a component's mean square over the pixels to each fine coordinate's variance."""
        return self.basis.shape[0] / self.component_sizes[self.component]

    def coordinates(self, images: Array) -> Array:
        return images @ self.basis @ self.analysis

    def images(self, coordinates: Array) -> Array:
        return coordinates @ self.synthesis.T @ self.basis.T

    def remainder(self, images: Array) -> Array:
        return images - self.images(self.coordinates(images))


def learn_split(
    space: Space, values: Array, used: Array, design: Array, local_mean: sparse.csr_array
) -> Split:
    """From complete `values` (subject, pixel), of which only the `used` tell of local variances."""
    subjects, terms = design.shape
    share = 1 - terms / subjects
    maps = np.linalg.lstsq(design, values)[0]
    projected = (values - design @ maps) @ space.values / np.sqrt(share)
    spectrum = space.spectrum
    n_coarse = int((spectrum.energy * space.unit * space.values.shape[0] < 1).sum())
    coarse, fine = np.split(spectrum.seen, [n_coarse], axis=1)
    flat = int((spectrum.energy == 0).sum())

    def local_variance(functions: Array) -> Array:
        squares = (projected @ functions @ functions.T @ space.values.T) ** 2
        weights = used + 1e-3  # where nothing was seen, the filled values decide
        return smooth((weights * squares).sum(axis=0)) / smooth(weights.sum(axis=0))

    def smooth(image: Array) -> Array:
        for _ in range(_SMOOTHINGS):
            image = local_mean @ image
        return image

    power = band_power(projected @ coarse, frequency_bands(flat, n_coarse))
    scale = _matched_scale(space.values, coarse, power, local_variance(coarse), smooth, _MATCHINGS)
    root = _modulation(space.values, coarse, scale) * np.sqrt(power)

    component = frequency_bands(n_coarse, len(spectrum.energy))[n_coarse:] - 1
    modulation = np.zeros((0, 0))
    if len(component):
        power = band_power(projected @ fine, component)
        scale = _matched_scale(space.values, fine, power, local_variance(fine), smooth, 1)
        modulation = _modulation(space.values, fine, scale / np.sqrt(np.mean(scale**2)))
    factor = linalg.cho_factor(modulation)
    # The mean of a variance that is known only from so many subjects exceeds its estimate.
    allowance = (subjects - terms) / (subjects - terms - 2)
    split = Split(
        basis=space.values,
        analysis=np.hstack([coarse, linalg.cho_solve(factor, fine.T).T]),
        synthesis=np.hstack([coarse, fine @ modulation]),
        log_jacobian=float(-2 * np.log(factor[0].diagonal()).sum()),
        kernel=root @ root.T * allowance,
        energy=spectrum.energy[n_coarse:],
        component=component,
        detail=maps,
        share=share,
    )
    return split._replace(detail=split.remainder(maps))


def frequency_bands(first: int, count: int) -> Array:
    """The band of each of `count` functions; the `first` share one, and later bands are larger."""
    edges = [max(first, 1)]
    while edges[-1] * _GROWTH**1.5 < count:
        edges.append(int(np.ceil(edges[-1] * _GROWTH)))
    return np.searchsorted(edges, np.arange(count), side="right")


def band_power(coordinates: Array, band: Array) -> Array:
    """For each coordinate, the mean square of `coordinates` (subject, coordinate) in its band."""
    power = np.bincount(band, np.mean(coordinates**2, axis=0)) / np.bincount(band)
    return np.maximum(power, 1e-10 * power.max(initial=1e-100))[band]


def _matched_scale(
    basis: sparse.csr_array,
    functions: Array,
    power: Array,
    target: Array,
    smooth: Callable[[Array], Array],
    steps: int,
) -> Array:
    """The map that gives a field of these `functions` and `power` the variance `target`."""
    scale = np.ones(len(target))
    target = np.maximum(target, 1e-10 * target.max(initial=1e-100))
    for step in range(steps):
        modulated = functions @ _modulation(basis, functions, scale) if step else functions
        batches = np.array_split(modulated * np.sqrt(power), 1 + len(power) // _COLUMNS_A_BATCH, 1)
        variance = smooth(np.sum([((basis @ each) ** 2).sum(axis=1) for each in batches], axis=0))
        scale *= np.sqrt(target / np.maximum(variance, 1e-10 * variance.max()))
        scale = np.maximum(scale, _QUIETEST * np.sqrt(np.mean(scale**2)))
    return scale


def _modulation(basis: sparse.csr_array, functions: Array, scale: Array) -> Array:
    """What multiplying by the map `scale` does to the coordinates of orthonormal `functions`."""
    return functions.T @ (basis.T @ sparse.diags_array(scale) @ basis @ functions)
