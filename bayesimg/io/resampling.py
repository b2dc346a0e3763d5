"""An image on one map grid, brought to another."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesimg._errors import InputError
from bayesimg.geometry.domain import Placement
from bayesimg.io.crs import TURN, check_related, projected, unrelated, within_half_a_turn
from bayesimg.io.georeferencing import crs_of, moved, transform_of
from freq.types import Array

_FINER = 1.1  # source pixels to a target pixel; bilinear does as well below this
_LEAST_COVER = 0.5  # of a pixel, for its mean to stand for all of it
_SAME_PLACE = 0.01  # pixels
_ROUNDING = 1e-6
_MOST_CLASSES = 256  # each takes a pass over the image
_PROBES = 33  # along a side of the target, to find its outline on the source


class Resampled(NamedTuple):
    """Images on the target's grid, by what `method`, and how many pixels data only partly cover.

    Those that are `partial` have the mean of that part, and those `dropped` are NaN.
    """

    values: Array
    method: str
    partial: int = 0
    dropped: int = 0


def resample(images: Array, source: Placement, target: Placement, categories: bool) -> Resampled:
    """`images` (image, row, column) on the target's grid, NaN where they have no data.

    A finer image is averaged, or with `categories` gives its commonest class. Any other is
    interpolated, or taken by nearest neighbours if it has categories or only two values.
    """
    grids = _Grids(source, target)
    if grids.share_pixels:
        return Resampled(np.array([grids.warp(each, "nearest") for each in images]), "exact")
    if grids.ratio < _FINER:
        stepped = categories or len(np.unique(images[~np.isnan(images)])) <= 2
        method = "nearest" if stepped else "bilinear"
        return Resampled(np.array([grids.warp(each, method) for each in images]), method)
    values = np.array([grids.mode(i) if categories else grids.warp(i, "average") for i in images])
    cover = np.array([grids.warp(1.0 * ~np.isnan(each), "average", 0) for each in images])
    cover = np.nan_to_num(cover)
    enough = cover > _LEAST_COVER - _ROUNDING
    return Resampled(
        np.where(enough, values, np.nan),
        "mode" if categories else "average",
        partial=int((enough & (cover < 1 - _SAME_PLACE)).any(axis=0).sum()),
        dropped=int((~enough & (cover > _SAME_PLACE)).any(axis=0).sum()),
    )


def nearest(image: Array, source: Placement, target: Placement) -> Array:
    """A georeferenced image at the centres of another's pixels, by nearest neighbours."""
    return _Grids(source, target).warp(image, "nearest")


class _Grids:
    """A target grid, and the window of a source grid that lies under it.

    The window may reach beyond the source, or around the globe and into it again.
    """

    def __init__(self, source: Placement, target: Placement) -> None:
        from rasterio import CRS

        self._target = target
        self._from = crs_of(source)
        self._to = crs_of(target)
        _check_systems(self._from, self._to)
        same_crs = self._from == self._to
        axes = [np.linspace(0, max(size - 1, 1), _PROBES) for size in target.shape]
        x, y = moved(target.affine, *np.meshgrid(*axes, indexing="ij"))
        if not same_crs:
            x, y = projected(self._to, self._from, x, y)
        around = 0
        if self._from is not None and self._from.is_geographic and np.isfinite(x).all():
            x = np.unwrap(np.unwrap(x, period=TURN, axis=0), period=TURN, axis=1)
            source = _turned_towards(source, float(x.mean()))
            around = _columns_around(source)
        rows, columns = moved(np.linalg.inv(source.affine), x, y)
        steps = _steps(rows, columns, axes)
        self.ratio = abs(float(np.linalg.det(steps)))
        self.share_pixels = _on_lattice(steps, rows, columns)

        margin = int(np.ceil(np.abs(steps).sum(axis=1).max())) + 2
        self._rows = _span(rows, source.shape[0], margin)
        self._columns = _span(columns, source.shape[1], margin, endless=bool(around))
        window = source.affine.copy()
        window[:2, 3] = moved(source.affine, self._rows[0], self._columns[0])
        self._transform = transform_of(replace(source, affine=window))
        if around:
            self._columns %= around
        if same_crs:
            # Any will do if it is the same on both sides, and GDAL refuses local ones.
            self._from = self._to = CRS.from_epsg(3857)

    def warp(self, image: Array, method: str, outside: float = np.nan) -> Array:
        return self._reproject(self._window(image, outside), method)

    def mode(self, image: Array) -> Array:
        """By area, and the lowest class of a tie. GDAL's own rounds long codes."""
        window = self._window(image, np.nan)
        classes = np.unique(window[~np.isnan(window)])
        if len(classes) > _MOST_CLASSES:
            raise InputError(f"It has {len(classes)} categories. Merge them to 20 or fewer.")
        mode = np.full(self._target.shape, np.nan)
        largest = np.zeros(self._target.shape)
        for level in classes:
            share = self._reproject(1.0 * (window == level), "average")
            wins = share > largest + _ROUNDING
            mode[wins] = level
            largest[wins] = share[wins]
        return mode

    def _window(self, image: Array, outside: float) -> Array:
        rows = (self._rows >= 0) & (self._rows < image.shape[0])
        columns = (self._columns >= 0) & (self._columns < image.shape[1])
        window = np.full((len(rows), len(columns)), outside, float)
        window[np.ix_(rows, columns)] = image[np.ix_(self._rows[rows], self._columns[columns])]
        return window

    def _reproject(self, window: Array, method: str) -> Array:
        from rasterio import warp

        out = np.full(self._target.shape, np.nan)
        try:
            warp.reproject(
                window,
                out,
                src_transform=self._transform,
                src_crs=self._from,
                dst_transform=transform_of(self._target),
                dst_crs=self._to,
                src_nodata=np.nan,
                dst_nodata=np.nan,
                resampling=warp.Resampling[method],
            )
        except Exception as error:  # GDAL's errors have no public base class
            raise unrelated(self._from, self._to) from error
        return out


def _check_systems(source: Any, target: Any) -> None:
    if (source is None) != (target is None):
        raise InputError(
            "Only one of the rasters has a CRS, and their grids differ. Assign one to the other, "
            "as with 'rio edit-info --crs', or for a DataArray .rio.write_crs()."
        )
    check_related(source, target)


def _turned_towards(source: Placement, longitude: float) -> Placement:
    """The same grid, with whole turns added so that 350 degrees east meets 10 degrees west."""
    middle = moved(source.affine, *np.divide(source.shape, 2))[0]
    affine = source.affine.copy()
    affine[0, 3] += within_half_a_turn(middle, longitude) - middle
    return replace(source, affine=affine)


def _columns_around(source: Placement) -> int:
    """How many columns go round the globe, if that is a whole number; otherwise 0."""
    by_row, by_column = source.affine[0, :2]
    if by_row or source.affine[1, 1]:
        return 0
    count = TURN / abs(by_column)
    return round(count) if abs(count - round(count)) < _SAME_PLACE else 0


def _steps(rows: Array, columns: Array, axes: list[Array]) -> Array:
    """The source's rows and columns that a typical step down, or across, the target passes."""
    steps = np.array([np.gradient(each, *axes) for each in (rows, columns)]).reshape(2, 2, -1)
    steps = steps[..., np.isfinite(steps).all(axis=(0, 1))]
    if not steps.size:
        return np.eye(2)
    areas = np.abs(np.linalg.det(np.moveaxis(steps, -1, 0)))
    return steps[..., np.argsort(areas)[len(areas) // 2]]


def _on_lattice(steps: Array, rows: Array, columns: Array) -> bool:
    """Whether the target's pixels are the source's, though perhaps fewer or in another order."""
    corners = np.array([rows, columns])[:, :: _PROBES - 1, :: _PROBES - 1]
    whole = all(np.abs(each - each.round()).max() < _SAME_PLACE for each in (steps, corners))
    return whole and np.abs(steps.round()).sum() == 2


def _span(places: Array, size: int, margin: int, endless: bool = False) -> Array:
    """The indices around `places`; all of them if some place is unknown."""
    low, high = 0, size - 1
    if np.isfinite(places).all():
        low, high = int(np.floor(places.min())), int(np.ceil(places.max()))
        if not endless:
            low, high = np.clip([low, high], 0, size - 1)
    margin = min(margin, 2 * size)  # further out, the source covers too little of a pixel to count
    return np.arange(low - margin, high + margin + 1)
