"""The figure of a thin-plate fit."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesimg.geometry.frame import Frame, seamless, wrapped
from bayesimg.models.thin_plate.covariates import MEAN
from bayesimg.models.thin_plate.view import ThinPlateView
from bayesimg.plots.figures import ABOVE, draw_selection
from bayesimg.plots.maps import colour_bar, colours, draw_map, label_axes, section
from freq.types import Array

_OUTLIER: dict[str, Any] = {"marker": "D", "color": "#ee7733", "edgecolors": "black"}


def plot_thin_plate(view: ThinPlateView) -> Figure:
    sites = view.sites
    held = MEAN if sites.covariates else None
    grid = view.grid(None, view.derivative, held)
    outlying = view.outliers[sites.domain.mask]
    names = sites.domain.axis_names
    frame = view.solution.layout.frame
    places = frame.joined(sites.domain.points)
    figure, ((main, error), (curve, misfit)) = plt.subplots(
        2, 2, figsize=(11, 8), layout="constrained", height_ratios=[5, 3]
    )
    domain, shown, note = section(seamless(grid.domain), np.abs(grid.estimate[0]))
    estimate, se = grid.estimate[0, shown], grid.se[0, shown]
    title = f"derivative {view.derivative}" if any(view.derivative) else "estimate"
    if len(names) == 2:
        _draw_contours(
            main, view.grid(200 if len(sites.values) < 500 else 100, view.derivative, held)
        )
        _draw_points(main, places[:, 0], places[:, 1], outlying)
        main.set_title(f"{title}, with {outlying.sum()} outliers as diamonds", fontsize="medium")
    else:
        drawn = draw_map(main, domain, estimate, f"{title}\n{note}".strip(), colours(estimate))
        colour_bar(drawn, main)
    if len(names) == 1 and not any(view.derivative):
        _draw_points(main, places[:, 0], sites.values, outlying)
    colour_bar(draw_map(error, domain, se, "standard error", colours(se)), error)
    for axes in (main, error):
        _label_in_users_units(axes, frame, names)

    draw_selection(curve, view.selection())
    residuals = view.residuals[sites.domain.mask]
    _draw_points(misfit, sites.values - residuals, residuals, outlying)
    misfit.axhline(0, color="0.5", linewidth=0.6)
    misfit.set(xlabel="fitted value", ylabel="residual")
    misfit.legend(**ABOVE)
    return figure


def _label_in_users_units(axes: Axes, frame: Frame, names: tuple[str, ...]) -> None:
    if frame.stretch:
        axes.set_aspect("auto")
    if (longitude := frame.longitude) is not None and (west := longitude.west) is not None:
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_label_text() == names[longitude.axis]:
                axis.set_major_formatter(lambda at, _: f"{wrapped(at, west):g}")


def _draw_contours(axes: Axes, grid: ThinPlateView) -> None:
    surface = seamless(grid.domain).to_map(grid.estimate[0], "estimate")
    arguments = (*(surface[name] for name in surface.dims), surface.T, 12)
    filled = axes.contourf(*arguments, **colours(grid.estimate))
    axes.contour(*arguments, colors="white", linewidths=0.4)
    axes.figure.colorbar(filled, ax=axes, shrink=0.85)
    axes.use_sticky_edges = False
    label_axes(axes, *grid.domain.axis_names)


def _draw_points(axes: Axes, x: Array, y: Array, outlying: Array) -> None:
    size = min(8, 3000 / len(x))
    axes.scatter(x[~outlying], y[~outlying], size, "black", linewidths=0, label="sites")
    axes.scatter(x[outlying], y[outlying], 4 * size, label="outliers", lw=size / 12, **_OUTLIER)
