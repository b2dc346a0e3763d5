"""The figures of bands and comparisons, and what those of the fits share."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesimg._errors import check_points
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
from freq.types import Array

if TYPE_CHECKING:
    from bayesimg.comparison.comparison import Comparison
    from bayesimg.results.band import Band

_LINES = [
    ("#0072b2", "-"),
    ("#e69f00", "-."),
    ("#cc3311", "--"),
    ("#009e73", ":"),
    ("#aa4499", "-"),
]
ABOVE: dict[str, Any] = {
    "loc": "lower center",
    "bbox_to_anchor": (0.5, 1),
    "ncols": 2,
    "frameon": False,
    "fontsize": "small",
}


def save_figure(figure: Figure, target: Any) -> None:
    figure.savefig(target, format="png", dpi=100)
    plt.close(figure)


def draw_selection(axes: Axes, trials: pd.DataFrame) -> None:
    """The criterion against the penalty, a curve for each term."""
    if not len(trials):
        axes.set_axis_off()
        return
    for term, curve in trials.groupby("term", sort=False):
        excess = curve["criterion"] / max(curve["criterion"].min(), 1e-300) - 1
        (line,) = axes.semilogx(curve["penalty"], excess, ".-", label=literal(str(term)))
        axes.axvline(curve["penalty"][excess.idxmin()], color=line.get_color(), linestyle=":")
    axes.legend(**ABOVE)
    axes.set_yscale("symlog", linthresh=1e-4)
    axes.set(xlabel="penalty", ylabel="criterion's relative excess", ylim=(-2e-5, None))


def plot_band(band: Band) -> Figure:
    count = len(band._terms)
    figure, rows = plt.subplots(
        count, 3, figsize=(12, 3.6 * count + 0.3), layout="constrained", squeeze=False
    )
    for index, (row, term) in enumerate(zip(rows, band._terms, strict=True)):
        domain, shown, note = section(band._domain, band._clearness[index])
        limits = (band._center[index] + np.outer([-1, 1], band._half[index]))[:, shown]
        style, signs = colours(limits), band._signs[index, shown]
        draw_map(row[0], domain, limits[0], f"{term}: lower limit\n{note}".strip(), style)
        colour_bar(draw_map(row[1], domain, limits[1], "upper limit", style), row[:2])
        colour_bar(draw_map(row[2], domain, signs, "significant", SIGNS), row[2])
    figure.suptitle(f"{100 * band.level:g}% {band.method} band")
    return figure


def plot_comparison(comparison: Comparison, term: int, through: Sequence[float] | None) -> Figure:
    fit, bands = comparison.fit, comparison.bands
    points, focus = fit._domain.points, next(iter(bands.values()))._clearness[term]
    if through is not None:
        place = check_points("through", [through], points.shape[1])
        focus = 1 / (1 + np.linalg.norm(points - place, axis=1))
    view = domain, shown, note = section(fit._domain, focus)
    figure = plt.figure(figsize=(max(3 * len(bands) + 1.5, 10), 10.5), layout="constrained")
    top, bottom = stacked(figure, 4, 6.5)
    image, cut = top.subplots(1, 2, width_ratios=[1, 2.3])
    estimate, title = fit._estimate[term, shown], f"{fit._terms[term]}: estimate\n{note}".strip()
    colour_bar(draw_map(image, domain, estimate, title, colours(estimate)), image)

    line = np.argsort(domain.points[:, 0])
    if len(domain.axis_names) > 1:
        across, up = plane(domain)
        height = domain.points[np.argmax(focus[shown]), up]
        line = _cross_section(domain.points[:, [across, up]], height)
        image.axhline(height, color="black", linewidth=0.8, linestyle="--")
        title = f"cross-section at {domain.axis_names[up]} = {height:.7g}"
        cut.set_title(literal(title), fontsize="medium")
    _draw_section(cut, comparison, term, view, line)

    widths = np.array([2 * band._half[term, shown] for band in bands.values()])
    style = colours(np.append(widths, 0))
    upper, lower = bottom.subplots(2, len(bands), squeeze=False, sharex=True, sharey="row")
    for column, (name, band) in enumerate(bands.items()):
        title = f"{name}\nwidth, mean {band._widths[term]:.3g}"
        width = draw_map(upper[column], domain, widths[column], title, style)
        title = f"{np.count_nonzero(band._signs[term])} significant at {100 * band.level:g}%"
        signs = draw_map(lower[column], domain, band._signs[term, shown], title, SIGNS)
    for axes in (*upper, *lower):
        axes.label_outer()
    colour_bar(width, upper)
    colour_bar(signs, lower)
    return figure


def stacked(figure: Figure, *heights: float) -> Any:
    return figure.subfigures(len(heights), 1, height_ratios=heights)


def _cross_section(points: Array, height: float) -> Array:
    """The grid's row at `height`, or a strip of scattered points."""
    distance = np.abs(points[:, 1] - height)
    on_grid = len(np.unique(points[:, 1])) < len(points) / 2
    reach = 0 if on_grid else np.quantile(distance, len(points) ** -0.5)
    line = np.flatnonzero(distance <= reach)
    return line[np.argsort(points[line, 0])]


def _draw_section(
    axes: Axes, comparison: Comparison, term: int, view: Section, line: Array
) -> None:
    domain, across, pixels = view.domain, plane(view.domain)[0], view.pixels[line]
    position = domain.points[line, across]
    steps = np.diff(position)
    # Lines break where the row leaves the domain.
    usual = abs(domain.spacing[across]) if domain.locations is None else 5 * np.median([*steps, 0])
    gaps = 1 + np.flatnonzero(steps > 1.5 * usual)

    def along(values: Array) -> tuple[Array, Array]:
        finite = np.where(np.isfinite(values[pixels]), values[pixels], np.nan)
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
    axes.set_xlabel(literal(domain.axis_names[across]))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
