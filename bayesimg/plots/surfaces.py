"""A surface as a picture: each hemisphere from two opposite sides.

The picture says which vertex each of its pixels shows. It is worked out once, and then every map is
an image, which Matplotlib draws far faster than it would the triangles.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes

from bayesimg.geometry.adjacency import numbered, ring_mean
from bayesimg.geometry.domain import Domain
from freq.linalg.kernels import kernel
from freq.types import Array

_PIXELS = 240  # along the longer side of one view
_MARGIN = 12  # pixels between two views
_CAPTION = 30  # pixels above each
_THIN = 0.25  # of the longest extent: a surface that is thinner is seen face on
_MOST_HIDDEN = 0.1  # a surface with more of its area behind folds is inflated
_VERTICES_A_STEP = 400  # smoothing reaches as far on any mesh if its steps grow with the vertices
_MOST_INFLATIONS = 6
_DARKEST = 0.4  # the shade on a triangle that is seen edge on
_NO_VALUE = 0.6  # the grey of vertices that are not analysed


@dataclass(frozen=True, eq=False)
class Picture(Domain):
    """A grid whose pixels, within the mask, show the analysed `vertices` of a surface.

    `shade` is NaN off the surface, and `captions` are (across, up, text).
    """

    vertices: Array = field(default_factory=lambda: np.zeros(0, int))
    shade: Array = field(default_factory=lambda: np.zeros((0, 0)))
    captions: tuple[tuple[float, float, str], ...] = ()
    inflated: bool = False


class _View(NamedTuple):
    """For each pixel (across, up) the vertex seen, or -1, and its shade."""

    vertices: Array
    shade: Array
    caption: str


_PICTURES: WeakKeyDictionary[Domain, Picture] = WeakKeyDictionary()


def picture_of(domain: Domain) -> Picture:
    if domain not in _PICTURES:
        _PICTURES[domain] = _picture(domain)
    return _PICTURES[domain]


def draw_picture(axes: Axes, picture: Picture, values: Array, style: dict[str, Any]) -> Any:
    width, height = np.array(picture.mask.shape) * picture.spacing
    extent = np.array([0, width, 0, height]) - picture.spacing[0] / 2
    place: dict[str, Any] = {"origin": "lower", "extent": extent, "interpolation": "nearest"}
    image = np.full(picture.mask.shape, np.nan)
    image[picture.mask] = values
    drawn = axes.imshow(image.T, **place, **style)
    blank = np.isnan(image) & ~np.isnan(picture.shade)
    shade = np.nan_to_num(picture.shade)
    grey = np.where(blank, _NO_VALUE * (1 - shade), 0)
    cover = np.dstack([grey.T, grey.T, grey.T, np.where(blank, 1, shade).T])
    axes.imshow((255 * cover).astype(np.uint8), **place)
    for across, up, text in picture.captions:
        axes.text(across, up, text, ha="center", va="bottom", fontsize="x-small", color="0.3")
    axes.set_axis_off()
    return drawn


def _picture(domain: Domain) -> Picture:
    points, triangles = np.asarray(domain.locations), np.asarray(domain.triangles)
    halves = [(half.side, half.vertices) for half in domain.hemispheres] or [("", len(points))]
    ends = np.cumsum([count for _, count in halves])
    parts = np.split(points, ends[:-1])
    step = max(np.ptp(part, axis=0).max() for part in parts) / _PIXELS or 1.0
    rows = []
    inflated = False
    for (side, count), part, end in zip(halves, parts, ends, strict=True):
        start = end - count
        own = triangles[(triangles[:, 0] >= start) & (triangles[:, 0] < end)] - start
        views, changed = _two_views(part, own, step, domain.axis_names)
        inflated |= changed
        prefix = f"{side}, " if side else ""
        rows.append(
            [
                _View(np.where(seen < 0, -1, seen + start), shade, prefix + caption)
                for seen, shade, caption in views
            ]
        )
    seen, shade, captions = _side_by_side(rows)
    analysed = np.where(seen < 0, -1, numbered(domain.mask)[seen])
    return Picture(
        analysed >= 0,
        ("across", "up"),
        np.zeros(2),
        np.full(2, step),
        vertices=analysed[analysed >= 0],
        shade=shade,
        captions=tuple((step * across, step * up, text) for across, up, text in captions),
        inflated=inflated,
    )


def _side_by_side(rows: list[list[_View]]) -> tuple[Array, Array, list[tuple[float, float, str]]]:
    """The views' vertices and shades on one grid, the first row on top, and their captions."""
    largest = np.max([view.shade.shape for row in rows for view in row], axis=0)
    cell = largest + np.array([_MARGIN, _CAPTION])
    seen = np.full(cell * [2, len(rows)], -1)
    shade = np.full(seen.shape, np.nan)
    captions = []
    for level, row in enumerate(reversed(rows)):
        for column, view in enumerate(row):
            width, height = view.shade.shape
            left = column * cell[0] + (cell[0] - width) // 2
            bottom = level * cell[1]
            seen[left : left + width, bottom : bottom + height] = view.vertices
            shade[left : left + width, bottom : bottom + height] = view.shade
            captions.append((left + width / 2, bottom + height + 1.0, view.caption))
    return seen, shade, captions


def _two_views(
    points: Array, triangles: Array, step: float, names: tuple[str, ...]
) -> tuple[list[_View], bool]:
    """From either end of an axis, which is x for a brain; and whether it had to be inflated."""
    extents = np.ptp(points, axis=0)
    depth = int(extents.argmin()) if extents.min() < _THIN * extents.max() else 0
    turned = points[:, [*np.delete(np.arange(3), depth), depth]]
    turned = (turned - turned.min(axis=0)) / step
    rendered, hidden = _render(turned, triangles)
    inflations = 0
    while hidden > _MOST_HIDDEN and inflations < _MOST_INFLATIONS:
        turned = _inflated(turned, triangles)
        rendered, hidden = _render(turned, triangles)
        inflations += 1
    views = []
    for end, (seen, shade) in enumerate(rendered):
        # Axes are right-handed, so one of the two views has its horizontal axis reversed.
        across = slice(None, None, -1 if (end == 0) == (depth != 1) else 1)
        views.append(_View(seen[across], shade[across], f"from {'-+'[end]}{names[depth]}"))
    return views, inflations > 0


def _inflated(points: Array, triangles: Array) -> Array:
    """Smoothed along the triangles, and brought back to the size that it had."""
    mean = ring_mean(np.ones(len(points), bool), triangles)
    smooth = points
    for _ in range(1 + len(points) // _VERTICES_A_STEP):
        smooth = mean @ smooth
    extents = np.ptp(smooth, axis=0)
    growth = np.divide(np.ptp(points, axis=0), extents, out=np.ones(3), where=extents > 0)
    return (smooth - smooth.min(axis=0)) * growth


def _render(points: Array, triangles: Array) -> tuple[list[tuple[Array, Array]], float]:
    """Vertices and shades from low and from high depth, and the share of the area between."""
    corners = points[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facing = np.abs(normals[:, 2]) / np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
    shades = np.r_[_DARKEST * (1 - facing), np.nan]
    width, height = points[:, :2].max(axis=0).astype(int) + 1
    depths = np.full((2, width, height), np.inf)
    seen = np.full((2, 2, width, height), -1)
    _rasterise(corners, np.ascontiguousarray(triangles, np.intp), depths, seen)
    layers = np.abs(normals[:, 2]).sum() / 2
    hidden = 1 - np.isfinite(depths).sum() / max(layers, 1)
    return [(vertex, shades[triangle]) for triangle, vertex in seen], hidden


@kernel
def _rasterise(corners: Array, triangles: Array, depths: Array, seen: Array) -> None:
    """Fill `seen` (end, triangle or vertex, across, up) with what is nearest to each end."""
    for triangle in range(len(corners)):
        ax, ay, az = corners[triangle, 0, 0], corners[triangle, 0, 1], corners[triangle, 0, 2]
        bx, by, bz = corners[triangle, 1, 0], corners[triangle, 1, 1], corners[triangle, 1, 2]
        cx, cy, cz = corners[triangle, 2, 0], corners[triangle, 2, 1], corners[triangle, 2, 2]
        area = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)
        if area == 0:
            continue
        for x in range(int(min(ax, bx, cx)), int(max(ax, bx, cx)) + 1):
            for y in range(int(min(ay, by, cy)), int(max(ay, by, cy)) + 1):
                a = ((bx - x) * (cy - y) - (by - y) * (cx - x)) / area
                b = ((cx - x) * (ay - y) - (cy - y) * (ax - x)) / area
                c = ((ax - x) * (by - y) - (ay - y) * (bx - x)) / area
                if min(a, b, c) < 0:
                    continue
                nearest = 0 if a >= max(b, c) else 1 if b >= c else 2
                for end in range(2):
                    depth = (1 - 2 * end) * (a * az + b * bz + c * cz)
                    if depth < depths[end, x, y]:
                        depths[end, x, y] = depth
                        seen[end, 0, x, y] = triangle
                        seen[end, 1, x, y] = triangles[triangle, nearest]
