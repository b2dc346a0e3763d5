"""Whether an exact zero is a measurement, or marks a place that a scan did not cover."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from bayesimg._errors import InputError, listed, warn
from bayesimg.geometry.domain import Domain
from freq.types import Array

_HALF_STEP = 1 / 500  # of the range: how far an 8-bit header can move a value
_PILE = 3  # a value this many times as common as the next is not just one more level
_FEW_LEVELS = 32  # images with no more distinct values hold classes or small counts
_SMALLEST_REGION = 4
_CLUSTERED = 0.25  # how far from chance towards certainty a zero's neighbour is zero too
_INTENSITY = 100  # whole numbers with a larger median are a scanner's units, not counts
_SMALL_COUNT = 2  # where counts are as low as this, some will be 0
_LARGE_COUNT = 10  # but not whole regions beside counts as high as this
_NEAR_ZERO = 0.05  # of the median size
_FAR_FROM_ZERO = 0.4  # likewise; the first percentile of a normal with its mean 4 SD from 0
_FADED = 0.25  # likewise, for the values beside a zero
_ABRUPT = 0.25  # the lowest 5% span this share of the next 45%: 0.1 if uniform, 1 if normal
_SAMPLE = 100_000  # values enough for quantiles


def find_zeros(stack: Array) -> Array:
    """Which values are zero, or the constant that an integer header's scaling made of zero."""
    zero = stack == 0
    finite = np.isfinite(stack)
    span = np.max(stack, where=finite, initial=0) - np.min(stack, where=finite, initial=0)
    for image, flags in zip(stack, zero, strict=True):
        if flags.any():
            continue
        size = np.abs(image)
        least = np.fmin.reduce(size, axis=None)
        if not least <= _HALF_STEP * span or least % 1 == 0:
            continue
        lowest = size == least
        following = np.fmin.reduce(size[~lowest], initial=np.inf)
        if lowest.sum() > _PILE * max((size == following).sum(), _SMALLEST_REGION):
            flags |= lowest
    return zero


def blank_zeros(
    stack: Array, zero: Array, domain: Domain, subjects: tuple[Any, ...], zeros: str
) -> str:
    """Set the mask's zeros that are missing to NaN, in place, and give a phrase for a summary.

    Unless `zeros` is "missing" the data decide, with a warning if the zeros are not plainly data.
    """
    own = zero & domain.mask
    if zeros == "missing":
        stack[own] = np.nan
        return f"{own.sum()} zeros are missing"
    if len(stack) < 2 or not own.any():
        return ""
    evidence = _Evidence(stack, zero, own, domain)
    kept = f"{own.sum()} zeros are data"
    if evidence.ordinary():
        return kept
    if doubt := evidence.doubt():
        warn(
            f"{_count(own, subjects)} are exactly zero, and are kept as data. {doubt} If they mark "
            "places without data, give zeros='missing', or --zeros missing; zeros='data' keeps "
            "them without this warning."
        )
        return kept
    missing = evidence.regions() if evidence.reaches_zero and evidence.rounded else own
    warn(
        f"{_count(missing, subjects)} are zero over whole regions of otherwise continuous data, as "
        "outside a scan's coverage, so they are treated as missing. Confirm it with "
        "zeros='missing', or --zeros missing; if they are measurements, give zeros='data'."
    )
    stack[missing] = np.nan
    if (empty := np.isnan(stack[:, domain.mask]).all(axis=1)).any():
        raise InputError(
            f"Image {subjects[empty.argmax()]} has only zeros within the mask. Leave it out, or if "
            "they are measurements give zeros='data', or --zeros data."
        )
    return f"{missing.sum()} zeros outside a subject's coverage are missing"


def check_flat_background(stack: Array, inside: Array) -> None:
    """Warn of a background that is not zero, as after a shift or a z-score of whole images."""
    corner = stack[(slice(None), *[slice(1)] * inside.ndim)]
    flat = inside & (stack == corner).all(axis=0)
    if len(stack) < 3 or flat.sum() < max(inside.sum() / 10, 2 * _SMALLEST_REGION):
        return
    if len(np.unique(stack[0, inside & ~flat])) > _FEW_LEVELS:
        warn(
            f"{flat.sum()} pixels hold one constant in each image ({corner.flat[0]:.6g} in the "
            "first). They look like background, but are analysed. Leave them out with a mask, or "
            "with nodata=, or --nodata."
        )


def _count(flags: Array, subjects: Sequence[Any]) -> str:
    names = [name for name, image in zip(subjects, flags, strict=True) if image.any()]
    return f"{flags.sum()} values in {len(names)} images ({listed(names, 3)})"


class _Evidence:
    """How the zeros lie, and how the other values approach them.

    `zero` flags every zero of `stack`, and `own` those within the mask.
    """

    def __init__(self, stack: Array, zero: Array, own: Array, domain: Domain) -> None:
        self._stack = stack
        self._zero = zero
        self._own = own
        self._domain = domain
        self._measured = domain.mask & ~zero & np.isfinite(stack)
        values = stack[self._measured]
        self._values = values[:: len(values) // _SAMPLE + 1]
        self._sizes = np.abs(self._values)

    def ordinary(self) -> bool:
        """Whether zero is plainly one of the values that these data take."""
        if len(np.unique(self._values)) <= 2 or self._one_more_level():
            return True
        if not self._clustered:
            return self._counts or self._quantile(0.01) < _FAR_FROM_ZERO * self._quantile(0.5)
        if self._counts:
            if self._sizes.min() > _SMALL_COUNT:
                return False
            return not self._rim.size or bool(np.median(self._rim) < _LARGE_COUNT)
        if self._discrete():
            return True
        return not self._signed and self._fades() and not self._cut_through()

    def doubt(self) -> str:
        """Why the data cannot decide; empty if the zeros are gaps in coverage."""
        if not self._clustered:
            return "They are scattered, and far from all other values."
        if self._counts:
            return "They fill whole regions, but the images may be counts."
        if self._thresholded():
            return "The maps look thresholded, and unthresholded ones would be better to analyse."
        if self._zero_share() > 0.5:
            return "They fill most of each image, as in sparse or thresholded maps."
        if self.reaches_zero and not self._signed:
            return "They fill whole regions, but other values come close to zero too."
        return ""

    def regions(self) -> Array:
        """The zeros that are not isolated."""
        found = []
        for own, zero in zip(self._own, self._zero, strict=True):
            core = zero & (2 * self._beside(zero) > self._degree)
            found.append(own & (core | (self._beside(core) > 0)))
        return np.array(found)

    @cached_property
    def reaches_zero(self) -> bool:
        return self._quantile(0.01) < _NEAR_ZERO * self._quantile(0.5) or (
            self._signed and not self._abrupt
        )

    @cached_property
    def rounded(self) -> bool:
        """Whether values tie, so that a measurement can be exactly zero."""
        return bool((self._sizes == self._sizes.min()).sum() > 1)

    @cached_property
    def _signed(self) -> bool:
        """Whether both signs occur, beyond the ringing that interpolation leaves."""
        return bool(min(self._values.max(), -self._values.min()) > _NEAR_ZERO * self._sizes.max())

    @cached_property
    def _counts(self) -> bool:
        whole = ((self._values > 0) & (self._values % 1 == 0)).all()
        return bool(whole and self._quantile(0.5) <= _INTENSITY)

    def _discrete(self) -> bool:
        """Whether each image has only a few values, which repeat."""
        images = [image[at] for image, at in zip(self._stack, self._measured, strict=True)]
        return all(
            len(np.unique(values)) <= min(_FEW_LEVELS, len(values) / 4 + 1) for values in images
        )

    @cached_property
    def _abrupt(self) -> bool:
        """Whether the sizes start at a cut, and not with a tail."""
        least, low, middle = np.quantile(self._sizes, [0, 0.05, 0.5])
        step = np.diff(np.unique(self._sizes)).min(initial=least)
        gap = max(_NEAR_ZERO * middle, 1.5 * step)  # rounding leaves one step around zero
        return bool(least > gap and low - least < _ABRUPT * (middle - low))

    @cached_property
    def _clustered(self) -> bool:
        if self._own.sum() < _SMALLEST_REGION:
            return False
        alike = 0
        for image, zero, own in zip(self._stack, self._zero, self._own, strict=True):
            alike += self._beside(zero | np.isnan(image))[own].sum()
        neighbours = (self._own.sum(axis=0) * self._degree).sum()
        chance = self._own.sum() / (self._own.sum() + self._measured.sum())
        return bool(alike > neighbours * (chance + _CLUSTERED * (1 - chance)))

    @cached_property
    def _rim(self) -> Array:
        """The sizes of the values that lie beside a zero."""
        images = zip(self._stack, self._own, self._measured, strict=True)
        rims = [image[measured & (self._beside(own) > 0)] for image, own, measured in images]
        return np.abs(np.concatenate(rims))

    def _one_more_level(self) -> bool:
        """Whether the data are rounded, and zero is no commoner than the levels beside it."""
        nearest = 0
        for image, measured in zip(self._stack, self._measured, strict=True):
            sizes = np.abs(image[measured])
            ties = (sizes == sizes.min(initial=np.inf)).sum()
            nearest += ties if ties > 1 else 0
        return bool(self._own.sum() <= nearest and self.reaches_zero)

    def _fades(self) -> bool:
        """Whether values fall towards the zeros, as tissue probabilities and rainfall do."""
        typical = np.average(self._sizes, weights=self._sizes)  # not swayed by many tiny values
        return bool(
            self._rim.size and np.median(self._rim) < _FADED * typical and self.reaches_zero
        )

    def _cut_through(self) -> bool:
        """Whether some zeros lie where all other images are far from zero."""
        sizes = np.where(self._measured, np.abs(self._stack), np.inf)
        high = sizes.min(axis=0) > np.average(self._sizes, weights=self._sizes) / 2
        high &= self._measured.sum(axis=0) >= max(len(sizes) / 2, 5)
        return bool((self._own & high).sum() > max(self._own.sum() / 100, _SMALLEST_REGION))

    def _thresholded(self) -> bool:
        low_rim = self._rim.size and np.quantile(self._rim, 0.75) < self._quantile(0.5)
        return bool(self._abrupt and (self._signed or low_rim or self._zero_share() > 0.5))

    def _zero_share(self) -> float:
        """Of the values at the pixels that some image has measured."""
        zeros = (self._own & self._measured.any(axis=0)).sum()
        return float(zeros / (zeros + self._measured.sum()))

    def _quantile(self, share: float) -> float:
        return float(np.quantile(self._sizes, share))

    def _beside(self, flags: Array) -> Array:
        """How many of each pixel's neighbours are flagged."""
        if self._domain.triangles is not None:
            return self._edges @ flags.astype(int)
        cross = ndimage.generate_binary_structure(flags.ndim, 1).astype(int)
        return ndimage.correlate(flags.astype(int), cross, mode="constant") - flags

    @cached_property
    def _degree(self) -> Array:
        return self._beside(np.ones_like(self._domain.mask))

    @cached_property
    def _edges(self) -> sparse.csr_array:
        corners = np.asarray(self._domain.triangles)
        ends = corners.ravel(), np.roll(corners, 1, axis=1).ravel()
        edges = sparse.csr_array((np.ones(corners.size), ends), (len(self._domain.mask),) * 2)
        return (edges + edges.T > 0).astype(int)
