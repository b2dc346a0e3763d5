"""The figure of a comparison."""

from collections.abc import Sequence
from itertools import cycle

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesimg._errors import check_points
from bayesimg.comparison.table import Compared
from bayesimg.plots.figures import stacked
from bayesimg.plots.maps import (
    SIGNS,
    Section,
    colour_bar,
    colours,
    draw_map,
    literal,
    plane,
    section,
)
from bayesimg.plots.surfaces import Picture
from freq.types import Array

_LINES = [
    ("#0072b2", "-"),
    ("#e69f00", "-."),
    ("#cc3311", "--"),
    ("#009e73", ":"),
    ("#aa4499", "-"),
    ("#56b4e9", "--"),
    ("#999933", "-."),
    ("#882255", ":"),
]


def plot_comparison(
    comparison: Compared,
    term: int,
    through: Sequence[float] | None,
    relative: bool = True,
    truth: Array | None = None,
) -> Figure:
    fit = comparison.view
    bands = comparison.limits
    points = fit.domain.points
    focus = comparison.first.clearness[term]
    if through is not None:
        place = check_points("through", [through], points.shape[1])
        focus = 1 / (1 + np.linalg.norm(points - place, axis=1))
    view = domain, shown, note = section(fit.domain, focus)
    alone = len(bands) == 1  # its two maps then share a row
    heights = (4, 4 if alone else 6.5)
    figure = plt.figure(figsize=(max(3 * len(bands) + 1.5, 10), sum(heights)), layout="constrained")
    top, bottom = stacked(figure, *heights)
    image, cut = top.subplots(1, 2, width_ratios=[1, 1.4 if isinstance(domain, Picture) else 2.3])
    estimate = fit.estimate[term, shown]
    title = f"{fit.terms[term]}: estimate\n{note}".strip()
    colour_bar(draw_map(image, domain, estimate, title, colours(estimate)), image)

    line = np.argsort(domain.points[:, 0])
    if len(domain.axis_names) > 1:
        across, up = plane(domain)
        height = domain.points[np.argmax(focus[shown]), up]
        line = _cross_section(domain.points[:, [across, up]], height)
        image.axhline(height, color="black", linewidth=0.8, linestyle="--")
        title = f"cross-section at {domain.axis_names[up]} = {height:.7g}"
        if isinstance(domain, Picture):
            title = "cross-section along the dashed line"
        cut.set_title(literal(title), fontsize="medium")
    _draw_section(cut, comparison, term, view, line, relative, truth)

    widths = np.array([2 * band.half[term, shown] for band in bands.values()])
    style = colours(np.append(widths, 0))
    shape = (1, 2) if alone else (2, len(bands))
    upper, lower = bottom.subplots(*shape, sharex=True, sharey="row").reshape(2, -1)
    for column, (name, band) in enumerate(bands.items()):
        title = f"{name}\nwidth, mean {band.widths[term]:.3g}"
        width = draw_map(upper[column], domain, widths[column], title, style)
        title = f"{np.count_nonzero(band.signs[term])} significant at {100 * band.level:g}%"
        signs = draw_map(lower[column], domain, band.signs[term, shown], title, SIGNS)
    for axes in (*upper, *lower):
        axes.label_outer()
    colour_bar(width, upper)
    colour_bar(signs, lower)
    return figure


def _cross_section(points: Array, height: float) -> Array:
    """The grid's row at `height`, or a strip of scattered points."""
    distance = np.abs(points[:, 1] - height)
    on_grid = len(np.unique(points[:, 1])) < len(points) / 2
    reach = 0 if on_grid else np.quantile(distance, len(points) ** -0.5)
    line = np.flatnonzero(distance <= reach)
    return line[np.argsort(points[line, 0])]


def _each_vertex_once(vertices: Array, position: Array, gaps: Array) -> tuple[Array, Array, Array]:
    """A row of a picture shows a vertex in a run of pixels, of which this keeps the middle."""
    starts = np.union1d(np.flatnonzero(np.diff(vertices, prepend=-1)), gaps)
    ends = np.r_[starts[1:], len(vertices)] - 1
    return vertices[starts], (position[starts] + position[ends]) / 2, np.searchsorted(starts, gaps)


def _draw_section(
    axes: Axes,
    comparison: Compared,
    term: int,
    view: Section,
    line: Array,
    relative: bool,
    truth: Array | None,
) -> None:
    estimate = comparison.view.estimate[term]
    origin = estimate if relative else np.zeros_like(estimate)
    domain = view.domain
    across = plane(domain)[0]
    pixels = view.pixels[line]
    position = domain.points[line, across]
    steps = np.diff(position)
    # Lines break where the row leaves the domain.
    usual = abs(domain.spacing[across]) if domain.locations is None else 5 * np.median([*steps, 0])
    gaps = 1 + np.flatnonzero(steps > 1.5 * usual)
    if isinstance(domain, Picture):
        pixels, position, gaps = _each_vertex_once(pixels, position, gaps)

    def along(values: Array) -> tuple[Array, Array]:
        shown = (values - origin)[pixels]
        finite = np.where(np.isfinite(shown), shown, np.nan)
        return np.insert(position, gaps, np.nan), np.insert(finite, gaps, np.nan)

    for place, ((name, band), (colour, dashes)) in enumerate(
        zip(comparison.limits.items(), cycle(_LINES))
    ):
        x, low = along(band.center[term] - band.half[term])
        _, high = along(band.center[term] + band.half[term])
        if place == 0:
            axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
        axes.plot(x, low, color=colour, linestyle=dashes, linewidth=1.2, label=literal(name))
        axes.plot(x, high, color=colour, linestyle=dashes, linewidth=1.2)
    axes.plot(*along(estimate), color="black", linewidth=1, label="estimate")
    if truth is not None:
        axes.plot(*along(truth[term]), "o", color="black", markersize=3, label="truth")
    # Where zero leaves a band the effect is significant; it must not set the scale.
    bottom, top = axes.set_ylim(axes.get_ylim())
    x, zero = along(np.zeros_like(estimate))
    if (zero > bottom).any() and (zero < top).any():
        axes.plot(x, zero, color="0.5", linewidth=0.8, label="no effect")
    axes.set_ylabel("difference from the estimate" if relative else "")
    name = "distance across the views" if isinstance(domain, Picture) else domain.axis_names[across]
    axes.set_xlabel(literal(name))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
