"""Correlated noise as a variance for each wavelet level, and the lasso's costs that follow from it.

Levels count from 1, whose Haar wavelets span 2 pixels. Images are (replicate, *padded), and zero
where there are no data. The replicates share one field.
"""

from typing import NamedTuple, Protocol

import numpy as np
import pywt
from scipy import ndimage

from freq.lasso.costs import Costs
from freq.linalg import blocks
from freq.scales import mad
from freq.types import Array

_FEWEST = 40  # coefficients; a level with fewer gets the variance of the one before
_LARGEST_RATIO = 1e4  # between two levels' variances; beyond it the solver crawls
_LEAST_SLACK = 1e-3
_BLOCK = 16  # pixels; scores further apart than this hardly correlate
_COPIES = 8
_FAINT = 0.05  # of the usual spread of a covariate; no coefficient is cheaper than with this


class Wavelets(Protocol):
    name: str
    finest: int
    coarsest: int
    shape: tuple[int, int]

    @property
    def level(self) -> Array: ...


class LevelNoise(NamedTuple):
    """`sigma` is the white noise's standard deviation. `ratios` has the variance at each level,
    from 1, over that of the levels which the maps leave out."""

    sigma: float
    ratios: Array

    @classmethod
    def of(cls, residuals: Array, used: Array, basis: Wavelets) -> "LevelNoise":
        """Robustly, since edges in the maps leave a few large coefficients at each level."""
        details = _details(_filled(residuals, used).mean(axis=0), basis)[1]
        variances: list[float] = []
        squares = []
        for level, bands in enumerate(details, 1):
            counts = blocks.binned(used.astype(float), 2**level)
            known = np.array(bands)[:, counts >= np.median(counts[counts > 0])]
            scarce = known.size < _FEWEST and variances
            variances.append(variances[-1] if scarce else mad(known.ravel()) ** 2)
            squares.append(np.square(known).mean())
        white = max(basis.finest - 1, 1)
        numbers = 0.25 ** np.arange(white)
        floor = max(*variances, 1e-200) / _LARGEST_RATIO
        finest = max(np.average(variances[:white], weights=numbers), floor)
        ratios = np.maximum(np.divide(variances, finest), 1)
        ratios[:white] = 1
        variance = max(np.average(squares[:white], weights=numbers), floor, 1e-200)
        return cls(float(np.sqrt(len(used) * variance)), ratios)

    def whitened(self, image: Array, used: Array, basis: Wavelets) -> Array:
        """With the same variance at all levels, if it were this noise, and no approximation."""
        filled = _filled(image, used)
        shared = filled.mean(axis=0)
        approximation, details = _details(shared, basis)
        white = 0 * approximation
        for bands, ratio in reversed([*zip(details, self.ratios, strict=False)]):
            scaled = [band / np.sqrt(ratio) for band in bands]
            white = pywt.idwt2((white, scaled), basis.name, "periodization")
        return (filled - shared + white) * used

    def costs(self, terms: Array, residuals: Array, basis: Wavelets) -> tuple[Costs, float]:
        """And the largest factor by which the scores' variance exceeds what the levels allow for.

        At a penalty of 2 sigma, noise alone seldom frees any coefficient of a level. A slope's
        coefficient also pays for the intercept's that it could stand in for, so that it is used
        only where the covariate's own pattern shows in the response.
        """
        used = terms[0] > 0
        copies = len(used)
        noise = self.whitened(residuals, used, basis) / self.sigma
        covariates = [self.whitened(term, used, basis) for term in terms[1:]]
        inflations = [_inflation(each, noise, used, basis) for each in covariates]
        levels = np.minimum(basis.level + basis.finest, basis.coarsest)
        ratios = self.ratios[levels - 1]
        numbers = np.bincount(levels.ravel())[levels]
        universal = np.sqrt(2 * np.log(np.e * numbers))
        counts = np.maximum(_by_wavelet(terms[0], basis), 1e-2 * copies)
        loudness = np.maximum(_by_wavelet(noise**2, basis) / counts, 1)
        fixed, rates, slack = np.zeros((3, len(terms), *basis.shape))
        slack[0] = np.maximum(ratios - 1, _LEAST_SLACK) / copies
        fixed[0] = 2 * self.sigma * universal * np.sqrt(counts / ratios)
        for term, (white, inflation) in enumerate(zip(covariates, inflations, strict=True), 1):
            fixed[term] = fixed[0] * np.abs(_by_wavelet(terms[term], basis)) / counts
            floor = _FAINT**2 * np.square(white[used]).mean() + 1e-20
            information = np.maximum(_by_wavelet(white**2, basis), floor)
            rates[term] = universal * np.sqrt(information * loudness * inflation)
        return Costs(fixed, rates, slack), max(inflations, default=1.0)


def _filled(image: Array, used: Array) -> Array:
    """Each gap takes the nearest value of its replicate: a zero would make an edge."""
    out = image.copy()
    for each, known in zip(out, used, strict=True):
        if known.any() and not known.all():
            each[:] = each[*ndimage.distance_transform_edt(~known, None, False, True)]
    return out


def _details(image: Array, basis: Wavelets) -> tuple[Array, list[tuple[Array, ...]]]:
    """The approximation, and each level's three bands, from the finest."""
    details = []
    for _ in range(basis.coarsest):
        image, bands = pywt.dwt2(image, basis.name, "periodization")
        details.append(bands)
    return image, details


def _by_wavelet(image: Array, basis: Wavelets) -> Array:
    """Summed over replicates and averaged under each wavelet, in the coefficients' layout."""
    out = np.empty(basis.shape)
    overlapping = pywt.Wavelet(basis.name).dec_len > 2
    for level in range(basis.finest, basis.coarsest + 1):
        means = blocks.binned(image, 2**level) / 4**level
        if overlapping:
            means = ndimage.convolve(means, np.outer([1, 4, 1], [1, 4, 1]) / 36, mode="wrap")
        out[: 2 * means.shape[0], : 2 * means.shape[1]] = np.tile(means, (2, 2))
    return out


def _inflation(covariate: Array, noise: Array, used: Array, basis: Wavelets) -> float:
    """The variance of a block's score against shifted noise, over that for independent pixels."""
    side = min(_BLOCK, 2**basis.coarsest)
    information = blocks.binned(covariate**2, side)
    found = expected = 0.0
    for step in range(1, _COPIES + 1):
        shift = (step * side, (step * step // 2) * side)
        if not np.mod(shift, used.shape[1:]).any():
            continue  # come full circle, a slope left in the noise would count
        found += np.square(blocks.binned(covariate * np.roll(noise, shift, (1, 2)), side)).sum()
        shares = blocks.binned(np.roll(used, shift, (1, 2)).astype(float), side)
        expected += (information * shares).sum() / (len(used) * side**2)
    return max(found / max(expected, 1e-300), 1.0)
