"""The figure of a concurrent regression."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesimg.geometry.domain import Domain
from bayesimg.models.concurrent.view import ConcurrentView
from bayesimg.plots.figures import draw_selection
from bayesimg.plots.maps import colour_bar, colours, draw_map
from freq.types import Array


def plot_concurrent(view: ConcurrentView) -> Figure:
    domain = view.domain
    count = len(view.terms)
    figure, rows = plt.subplots(count + 1, 3, figsize=(14, 3.7 * count + 3.4), layout="constrained")
    averaged = f"average in windows of {view.solution.local.side} pixels"
    spread = "its standard error" if view.solution.costs else "standard deviation of the estimate"
    for row, term, estimate, average, se in zip(
        rows, view.terms, view.estimate, view.window_average, view.se, strict=False
    ):
        style = colours(np.r_[estimate, average])
        _draw(row[0], domain, estimate, f"{term}: estimate", style)
        _draw(row[1], domain, average, averaged, style)
        _draw(row[2], domain, se, spread, colours(se))
    draw_selection(rows[-1, 0], view.selection())
    at = np.nonzero(domain.mask)
    counts = view.solution.design[0].sum(axis=0)[at]
    residuals = view.residuals.sum(axis=0)[at] / counts
    fitted = np.nansum(view.solution.layers.response, axis=0)[at] / counts - residuals
    _draw(rows[-1, 1], domain, fitted, "fitted", colours(fitted))
    _draw(rows[-1, 2], domain, residuals, "residual", colours(residuals))
    return figure


def _draw(axes: Axes, domain: Domain, values: Array, title: str, style: dict[str, Any]) -> None:
    if not np.isfinite(values).all():
        title += "\ngrey: not identified"
        grey = np.where(np.isfinite(values), np.nan, 0.4)
        draw_map(axes, domain, grey, "", {"cmap": "Greys", "vmin": 0, "vmax": 1})
    colour_bar(draw_map(axes, domain, values, title, style), axes)
