"""The figure of a thin plate on a grid."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bayesimg.io.georeferencing import crs_of, moved
from bayesimg.mapping.grids import Grid
from bayesimg.mapping.ground import Ground
from bayesimg.mapping.rasters import places_on
from bayesimg.plots.maps import colour_bar, label_axes
from freq.types import Array

_MOST_ACROSS = 600  # pixels; a panel has fewer dots
_HATCH = "////"
_PANEL = 4.6  # inches
_MOST_SLENDER = 3  # a panel's length over its width; a map true to scale may be a sliver


def plot_surface(grid: Grid, ground: Ground, columns: dict[str, Array], unit: str) -> Figure:
    doubtful, placement = grid.image(columns["extrapolated"])
    shown = _window(np.isfinite(doubtful))
    x, y = moved(placement.affine, *np.indices(doubtful.shape)[:, *shown])
    doubtful = np.nan_to_num(doubtful[shown])
    stations = places_on(placement, ground.stations, ground)
    crs = crs_of(placement)
    geographic = crs is not None and crs.is_geographic
    names = ("longitude", "latitude") if geographic else ("x", "y")
    panels = {
        "estimate": columns["estimate"],
        "half-width of the band": (columns["upper"] - columns["lower"]) / 2,
        f"distance to the nearest station{unit and f',{unit}'}": columns["distance"],
    }

    size = (len(panels) * _PANEL, _PANEL)
    figure, row = plt.subplots(1, len(panels), figsize=size, layout="compressed")
    for axes, (title, values) in zip(row, panels.items(), strict=True):
        image = grid.image(values)[0][shown]
        colour_bar(axes.pcolormesh(x, y, image, cmap="viridis", rasterized=True), axes)
        axes.autoscale_view()
        axes.set_autoscale_on(False)  # stations may lie far beyond the grid
        if doubtful.any() and min(doubtful.shape) > 1:
            axes.contourf(x, y, doubtful, [0.5, 1.5], colors=[(1, 1, 1, 0.3)], hatches=[_HATCH])
        dot = min(12, 4000 / len(ground.stations))
        dots = axes.scatter(*stations, dot, "black", edgecolors="white", lw=0.3, label="stations")
        axes.set_title(title, fontsize="medium")
        label_axes(axes, *names)
        _shape(axes, geographic)
    hatched = Patch(facecolor="white", edgecolor="black", hatch=_HATCH, label="extrapolated")
    figure.legend(handles=[dots, hatched], loc="outside lower center", ncols=2, frameon=False)
    return figure


def _window(predicted: Array) -> tuple[slice, ...]:
    """Around the predicted pixels, which a boundary may leave in a corner of the raster."""
    places = np.argwhere(predicted)
    starts = np.maximum(places.min(axis=0) - 1, 0)
    stops = places.max(axis=0) + 2
    step = (stops - starts).max() // _MOST_ACROSS + 1
    return tuple(slice(start, stop, step) for start, stop in zip(starts, stops, strict=True))


def _shape(axes: Axes, geographic: bool) -> None:
    """True to scale, if in degrees then at the middle latitude, as far as that can be read."""
    box = axes.viewLim
    shortened = np.cos(np.radians(box.intervaly.mean())) if geographic else 1.0
    upright = abs(box.height / (box.width * shortened))
    axes.set_aspect("auto")
    axes.set_box_aspect(np.clip(upright, 1 / _MOST_SLENDER, _MOST_SLENDER))
