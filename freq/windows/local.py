"""The band for slopes averaged over windows: its filter, its window, and its limits at pixels."""

from functools import cached_property

import numpy as np
from scipy import ndimage

from freq.inference.critical import critical_value, normal_value
from freq.inference.regions import Chooser
from freq.types import Advance, Array
from freq.windows.scene import Scene
from freq.windows.slopes import Windows
from freq.windows.whitening import FILTERS, UNFILTERED, Filter, Whitened, filtered, weighted

SMALLEST_SIDE = 4  # pixels; a window then has a block for each of its pixels
_FIRST_SIDE = 16
_LARGEST_SHARE = 0.55  # of the extent; over a half, so that a few gaps do not halve the side
_USUAL_CRITICAL = 4.0  # stands in for a band's own while widths are compared
_NARROW = 0.2  # a half-width, in the response's standard deviations to one of the covariate's
_WIDE_SCENE = 256  # pixels; from here on, filters are compared in windows of 64 and not 32


class LocalSlopes:
    """`side` is the windows', or None to choose it. Maps have shape (term, *image)."""

    def __init__(self, scene: Scene, side: int | None) -> None:
        self.scene = scene
        self._side = side

    @cached_property
    def filter(self) -> Filter:
        """The one that gives the narrowest slopes.

        Correlation left between blocks counts twice, since the allowance for it is uncertain.
        """
        scene = self.scene
        if len(scene.design) == 1:
            return UNFILTERED
        side = min(64 if scene.extent >= _WIDE_SCENE else 32, self._largest_side)
        # Unfiltered, broad noise would pass for the effect of a smooth covariate.
        filters = FILTERS if scene.broad else (*FILTERS, UNFILTERED)
        widths = []
        for each in filters:
            windows = Windows(scene, filtered(scene, each), side)
            widths.append((self._usual_se(windows) * np.sqrt(windows.inflation))[1:])
        common = np.isfinite(widths).all(axis=0)
        return filters[np.argmin([np.log(each[common]).sum() for each in widths])]

    @cached_property
    def white(self) -> Whitened:
        return weighted(self.scene, filtered(self.scene, self.filter))

    @cached_property
    def windows(self) -> Windows:
        """The smallest in which every slope is narrow enough to use; or else the narrowest."""
        if self._side is not None:
            return Windows(self.scene, self.white, self._side)
        tried = []
        side = min(_FIRST_SIDE, self._largest_side)
        while side <= self._largest_side:
            windows = Windows(self.scene, self.white, side)
            if (half := self._typical_half_width(windows)) <= _NARROW:
                return self._without_holes(windows)
            tried.append((half, windows))
            side *= 2
        return self._without_holes(min(reversed(tried), key=lambda pair: pair[0])[1])

    @property
    def side(self) -> int:
        return self._side or self.windows.layout.side

    @cached_property
    def estimate(self) -> Array:
        return self.windows.layout.at_pixels(self.windows.estimate)

    @cached_property
    def se(self) -> Array:
        """Infinite where a term is not identified."""
        return self._at_pixels(self.windows.se)

    def band(
        self,
        level: float,
        generators: list[np.random.Generator],
        joint: bool,
        near: Chooser | None,
        advance: Advance,
    ) -> tuple[Array, Array]:
        """The standard errors, widened for their degrees of freedom, and the critical values."""
        windows = self.windows
        among = np.full(windows.se.shape, near is None)
        if near is not None:
            mask = self.scene.used.any(axis=0)
            se = self._at_pixels(self._usual_se(windows))
            for term, chosen in enumerate(among):
                pixels = np.zeros(mask.shape, bool)
                pixels[mask] = near(term, self.estimate[term, mask], se[term, mask])
                chosen |= windows.layout.serving(pixels)
        maxima = windows.maxima(among, generators, advance)
        critical = np.maximum(critical_value(maxima, level, joint), normal_value(level))
        return self._at_pixels(windows.widened(critical)), critical

    def averaged(self, maps: Array) -> Array:
        """What the band is for, if these are the true `maps`; NaN near where they are.

        A place counts towards a slope by how much the filtered covariate varies there.
        """
        layout = self.windows.layout
        weights = [self.scene.design[0], *np.square(self.white.design[1:])]
        means = np.array([*map(layout.averaged, maps, weights)])
        unknown = np.array([*map(layout.averaged, np.isnan(maps), weights)]) > 0
        averages = layout.at_pixels(np.where(unknown, np.inf, means))
        return np.where(np.isinf(averages), np.nan, averages)

    @cached_property
    def _flat(self) -> Array:
        """Where a covariate is constant over a wide square, so that any slope is its neighbours'.

        A class is known only by its boundary, and keeps the slope of any window that holds one.
        """
        scene = self.scene
        flat = np.zeros((len(scene.design), *scene.shape), bool)
        side = self.side // 4 * 2 + 1
        for out, image in zip(flat[1:], scene.design[1:], strict=True):
            seen = image[scene.used]
            if ((seen == seen.min()) | (seen == seen.max())).all():
                continue
            highest = ndimage.maximum_filter(image.max(0, where=scene.used, initial=-np.inf), side)
            lowest = ndimage.minimum_filter(image.min(0, where=scene.used, initial=np.inf), side)
            # A square with a few values at its corner is flat by chance.
            filled = ndimage.uniform_filter(scene.used.any(axis=0).astype(float), side) > 0.25
            out[:] = ndimage.maximum_filter(filled & (highest - lowest < 1e-9), side)
        return flat

    @property
    def _largest_side(self) -> int:
        """So that the map has about two windows a side, unless the image is tiny."""
        extent = self.scene.extent
        return int(max(_LARGEST_SHARE * extent, min(extent, _FIRST_SIDE), SMALLEST_SIDE))

    def _without_holes(self, windows: Windows) -> Windows:
        """Those of twice the side, if they determine every slope and these do not."""
        side = 2 * windows.layout.side
        if windows.dof.all() or side > self._largest_side:
            return windows
        larger = Windows(self.scene, self.white, side)
        return larger if larger.dof.all() else windows

    def _at_pixels(self, se: Array) -> Array:
        return np.where(self._flat, np.inf, self.windows.layout.at_pixels(se))

    def _usual_se(self, windows: Windows) -> Array:
        return windows.widened(np.full(len(self.scene.design), _USUAL_CRITICAL))

    def _typical_half_width(self, windows: Windows) -> float:
        """Of the widest slope, standardised."""
        halves = _USUAL_CRITICAL * self._usual_se(windows) / self.scene.units[:, None, None]
        known = [half[np.isfinite(half)] for half in halves[1:]]
        return max((np.median(half) if half.size else np.inf for half in known), default=0)
