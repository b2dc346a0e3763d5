"""The figures of fits, bands and comparisons."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesimg._errors import check_points
from bayesimg.display.maps import SIGNS, colour_bar, colours, draw_map, literal, plane
from freq.types import Array

if TYPE_CHECKING:
    from bayesimg.results.band import Band
    from bayesimg.results.comparison import Comparison
    from bayesimg.results.spline_fit import SplineFit

_LINES = [
    ("#0072b2", "-"),
    ("#e69f00", "-."),
    ("#cc3311", "--"),
    ("#009e73", ":"),
    ("#aa4499", "-"),
]
_ABOVE: dict[str, Any] = {
    "loc": "lower center",
    "bbox_to_anchor": (0.5, 1),
    "ncols": 2,
    "frameon": False,
    "fontsize": "small",
}


def plot_spline_fit(fit: SplineFit) -> Figure:
    domain, count = fit._domain, len(fit._terms)
    figure = plt.figure(figsize=(9.5, 3.8 * count + 2.8), layout="constrained")
    top, bottom = _stacked(figure, 3.8 * count, 2.8)
    for index, (left, right) in enumerate(top.subplots(count, 2, squeeze=False)):
        estimate, se, term = fit._estimate[index], fit._se[index], fit._terms[index]
        colour_bar(draw_map(left, domain, estimate, f"{term}: estimate", colours(estimate)), left)
        colour_bar(draw_map(right, domain, se, "standard error, and the mesh", colours(se)), right)
        mesh = fit.model._bases[np.flatnonzero(fit._contrasts[index])[-1]].mesh
        right.triplot(*mesh.vertices.T[plane(domain)], mesh.triangles, color="0.75", linewidth=0.5)

    left, right = bottom.subplots(1, 2)
    trials = fit.selection
    for term, curve in trials.groupby("term", sort=False):
        excess = curve["criterion"] / max(curve["criterion"].min(), 1e-300) - 1
        (line,) = left.semilogx(curve["penalty"], excess, ".-", label=literal(str(term)))
        left.axvline(curve["penalty"][excess.idxmin()], color=line.get_color(), linestyle=":")
    if len(trials):
        left.legend(**_ABOVE)
        left.set_yscale("symlog", linthresh=1e-4)
        left.set(xlabel="penalty", ylabel="criterion's relative excess", ylim=(-2e-5, None))
    else:
        left.set_axis_off()
    _draw_subjects(right, fit)
    return figure


def _draw_subjects(axes: Axes, fit: SplineFit) -> None:
    subjects, linear = fit.subjects, fit._linear
    place = np.arange(len(subjects))
    if linear.problem.squared:  # nothing is downweighted
        squares = (linear.residuals**2).mean(axis=0, where=linear.problem.weights > 0)
        axes.bar(place, np.sqrt(squares), 0.9, color="#9ecae1")
        axes.set(xlabel="subject", ylabel="root mean square residual")
        return
    for column, colour in (("downweighted", "#9ecae1"), ("rejected", "#cc3311")):
        axes.bar(place, subjects[column], 0.9, color=colour, label=column)
    axes.set(xlabel="subject", ylabel="share of pixels", ylim=(0, 1))
    axes.legend(**_ABOVE)


def plot_band(band: Band) -> Figure:
    count, domain = len(band._terms), band._domain
    figure, rows = plt.subplots(
        count, 3, figsize=(12, 3.6 * count + 0.3), layout="constrained", squeeze=False
    )
    for index, (row, term) in enumerate(zip(rows, band._terms, strict=True)):
        limits = band._center[index] + np.outer([-1, 1], band._half[index])
        style = colours(limits)
        draw_map(row[0], domain, limits[0], f"{term}: lower limit", style)
        colour_bar(draw_map(row[1], domain, limits[1], "upper limit", style), row[:2])
        colour_bar(draw_map(row[2], domain, band._signs[index], "significant", SIGNS), row[2])
    figure.suptitle(f"{100 * band.level:g}% {band.method} band")
    return figure


def plot_comparison(comparison: Comparison, term: int, through: Sequence[float] | None) -> Figure:
    fit, bands = comparison.fit, comparison.bands
    domain, estimate = fit._domain, fit._estimate[term]
    figure = plt.figure(figsize=(max(3 * len(bands) + 1.5, 10), 10.5), layout="constrained")
    top, bottom = _stacked(figure, 4, 6.5)
    image, section = top.subplots(1, 2, width_ratios=[1, 2.3])
    title = f"{fit._terms[term]}: estimate"
    colour_bar(draw_map(image, domain, estimate, title, colours(estimate)), image)

    across, up = plane(domain)
    if through is None:
        first = next(iter(bands.values()))
        height = domain.points[np.argmax(np.abs(first._center[term]) / first._se[term]), up]
    else:
        height = check_points("through", [through], 2)[0, up]
    line, height = _cross_section(domain.points[:, [across, up]], height)
    image.axhline(height, color="black", linewidth=0.8, linestyle="--")
    _draw_section(section, comparison, term, line, across)
    section.set_title(f"cross-section at {domain.axis_names[up]} = {height:.4g}", fontsize="medium")

    widths = np.array([2 * band._half[term] for band in bands.values()])
    style = colours(np.append(widths, 0))
    upper, lower = bottom.subplots(2, len(bands), squeeze=False, sharex=True, sharey=True)
    for column, (name, band) in enumerate(bands.items()):
        title = f"{name}\nwidth, mean {band._widths[term]:.3g}"
        width = draw_map(upper[column], domain, widths[column], title, style)
        title = f"{np.count_nonzero(band._signs[term])} significant at {100 * band.level:g}%"
        signs = draw_map(lower[column], domain, band._signs[term], title, SIGNS)
    for axes in (*upper, *lower):
        axes.label_outer()
    colour_bar(width, upper)
    colour_bar(signs, lower)
    return figure


def _stacked(figure: Figure, *heights: float) -> Any:
    return figure.subfigures(len(heights), 1, height_ratios=heights)


def _cross_section(points: Array, height: float) -> tuple[Array, float]:
    """The grid's row nearest to `height`, or a strip of scattered points; and its height."""
    nearest = points[np.argmin(np.abs(points[:, 1] - height)), 1]
    distance = np.abs(points[:, 1] - nearest)
    on_grid = len(np.unique(points[:, 1])) < len(points) / 2
    reach = 0 if on_grid else np.quantile(distance, len(points) ** -0.5)
    line = np.flatnonzero(distance <= reach)
    return line[np.argsort(points[line, 0])], nearest


def _draw_section(axes: Axes, comparison: Comparison, term: int, line: Array, across: int) -> None:
    domain = comparison.fit._domain
    position = domain.points[line, across]
    steps = np.diff(position)
    # Lines break where the row leaves the domain.
    usual = abs(domain.spacing[across]) if domain.locations is None else 5 * np.median([*steps, 0])
    gaps = 1 + np.flatnonzero(steps > 1.5 * usual)

    def along(values: Array) -> tuple[Array, Array]:
        finite = np.where(np.isfinite(values[line]), values[line], np.nan)
        return np.insert(position, gaps, np.nan), np.insert(finite, gaps, np.nan)

    for place, ((name, band), (colour, dashes)) in enumerate(
        zip(comparison.bands.items(), cycle(_LINES))
    ):
        x, low = along(band._center[term] - band._half[term])
        _, high = along(band._center[term] + band._half[term])
        if place == 0:
            axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
        axes.plot(x, low, color=colour, linestyle=dashes, linewidth=1.2, label=literal(name))
        axes.plot(x, high, color=colour, linestyle=dashes, linewidth=1.2)
    axes.plot(*along(comparison.fit._estimate[term]), color="black", label="estimate")
    bottom, top = axes.get_ylim()
    if bottom < 0 < top:
        axes.axhline(0, color="0.5", linewidth=0.6)
    axes.set_xlabel(domain.axis_names[across])
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
