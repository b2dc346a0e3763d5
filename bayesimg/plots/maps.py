"""One map on one pair of axes."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize

from bayesimg.geometry.domain import Domain
from bayesimg.geometry.frame import seamless
from bayesimg.plots.surfaces import Picture, draw_picture, picture_of
from freq.types import Array


def colours(values: Array) -> dict[str, Any]:
    """Diverging and centred on zero if the values have both signs, and otherwise sequential.

    A few extreme values are left off the scale if they would wash out all the others.
    """
    finite = values[np.isfinite(values)]
    least, low, high, most = np.quantile(finite if finite.size else 0, [0, 0.02, 0.98, 1])
    if most - least <= 5 * (high - low) or high == low:
        low, high = least, most
    if low < 0 < high:
        return {"cmap": "RdBu_r", "norm": Normalize(-max(-low, high), max(-low, high))}
    return {"cmap": "viridis", "norm": Normalize(low, high)}


_MAP_AXES = {"lon": "x", "longitude": "x", "lat": "y", "latitude": "y"}
_SLENDER = 10  # drawn to scale, a longer map, such as one in unlike units, is a line
SIGNS = {"cmap": ListedColormap(["#2166ac", "#e4e4e4", "#b2182b"]), "norm": Normalize(-1.5, 1.5)}


class Section(NamedTuple):
    """The part of a domain that a figure shows: one or two dimensions, and which `pixels`."""

    domain: Domain
    pixels: Array
    note: str = ""


def section(domain: Domain, strength: Array) -> Section:
    """A slice of a grid or a side view of points, through where `strength` is largest.

    A surface is shown whole.
    """
    domain = seamless(domain)
    points, names = domain.points, np.array(domain.axis_names)
    if len(names) <= 2:
        return Section(domain, np.arange(len(points)))
    if domain.triangles is not None and len(names) == 3:
        picture = picture_of(domain)
        if picture.mask.any():  # or else all that is analysed lies out of sight
            return Section(picture, picture.vertices, "inflated" * picture.inflated)
    focus = _focus(strength)
    if domain.locations is None:
        return _slice(domain, focus, plane(domain)[2:])
    depth, *_, second, first = np.argsort(np.ptp(points, axis=0))
    nearness = points[:, depth] - np.median(points[:, depth])
    towards = 1 if nearness[focus] >= 0 else -1
    pixels, kept = np.argsort(towards * nearness)[len(points) // 2 :], np.sort([first, second])
    shown = tuple(names[kept].tolist())
    locations = points[pixels][:, kept]
    flat = Domain(np.ones(len(pixels), bool), ("point",), locations=locations, names=shown)
    side = "higher" if towards > 0 else "lower"
    return Section(flat, pixels, f"the half with {side} {names[depth]}")


def sections(domain: Domain, strength: Array) -> list[Section]:
    """Of a volume a slice across each axis, that of `section` last; otherwise that one alone."""
    if domain.mask.ndim != 3 or min(domain.mask.shape) == 1:
        return [section(domain, strength)]
    return [_slice(domain, _focus(strength), [axis]) for axis in plane(domain)]


def _focus(strength: Array) -> int:
    return int(np.argmax(np.nan_to_num(strength, nan=-1, posinf=-1)))


def _slice(domain: Domain, focus: int, cut: list[int]) -> Section:
    """Of a grid, through the pixel `focus` and across the axes `cut`."""
    points, names = domain.points, np.array(domain.axis_names)
    kept = np.delete(np.arange(len(names)), cut)
    pixels = np.flatnonzero((points[:, cut] == points[focus, cut]).all(axis=1))
    at = np.argwhere(domain.mask)[focus]
    mask = domain.mask[tuple(slice(None) if a in kept else at[a] for a in range(len(names)))]
    flat = Domain(mask, tuple(names[kept].tolist()), domain.origin[kept], domain.spacing[kept])
    return Section(flat, pixels, ", ".join(f"{names[a]} = {points[focus, a]:.4g}" for a in cut))


def plane(domain: Domain) -> list[int]:
    """Which axis is drawn across and which upwards: x before y before z, however stored."""
    names = [_MAP_AXES.get(name.lower(), name) for name in domain.axis_names]
    return np.argsort(names).tolist() if set(names) <= set("xyz") else list(range(len(names)))


def draw_map(axes: Axes, domain: Domain, values: Array, title: str, style: dict[str, Any]) -> Any:
    """In one dimension a curve, which has no colours to return."""
    domain = seamless(domain)
    names, points = domain.axis_names, domain.points
    axes.set_title(literal(title), fontsize="medium")
    values = np.where(np.isfinite(values), values, np.nan)
    if isinstance(domain, Picture):
        return draw_picture(axes, domain, values, style)
    if len(names) == 1:
        order = np.argsort(points[:, 0])
        axes.plot(points[order, 0], values[order])
        axes.set_xlabel(literal(names[0]))
        return None
    across, up = plane(domain)
    drawn: Any
    if domain.locations is None:
        image = domain.to_map(values, title).transpose(names[up], names[across])
        drawn = axes.pcolormesh(
            image[names[across]], image[names[up]], image, rasterized=True, **style
        )
    else:
        size = min(60, 22000 / len(points))
        drawn = axes.scatter(
            points[:, across], points[:, up], size, values, marker="s", linewidths=0, **style
        )
    label_axes(axes, names[across], names[up])
    sides = np.ptp(points, axis=0)
    if sides.max() > _SLENDER * sides.min() > 0:
        axes.set_aspect("auto")
    return drawn


def label_axes(axes: Axes, across: str, up: str) -> None:
    axes.set(aspect="equal", xlabel=literal(across), ylabel=literal(up))
    axes.locator_params(nbins=4)
    axes.ticklabel_format(scilimits=(-3, 4))  # map coordinates have many digits


def colour_bar(drawn: Any, axes: Any) -> None:
    if drawn is None:
        return
    shown = np.ma.masked_invalid(drawn.get_array())
    below, above = (shown < drawn.norm.vmin).any(), (shown > drawn.norm.vmax).any()
    extend = ("neither", "min", "max", "both")[bool(below) + 2 * bool(above)]
    bar = np.ravel(axes)[0].figure.colorbar(drawn, ax=axes, shrink=0.85, extend=extend)
    if drawn.cmap is SIGNS["cmap"]:
        bar.set_ticks([-1, 0, 1], labels=["below 0", "neither", "above 0"])


def literal(text: str) -> str:
    """So that a user's dollar signs are not read as mathematics."""
    return text.replace("$", r"\$")
