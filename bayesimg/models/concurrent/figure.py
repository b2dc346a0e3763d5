"""The figure of a concurrent regression."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from bayesimg.plots.figures import draw_selection
from bayesimg.plots.maps import colour_bar, colours, draw_map

if TYPE_CHECKING:
    from bayesimg.models.concurrent.view import ConcurrentFit


def plot_concurrent(fit: ConcurrentFit) -> Figure:
    domain, count = fit._domain, len(fit._terms)
    figure, rows = plt.subplots(count + 1, 2, figsize=(10, 3.7 * count + 3.4), layout="constrained")
    for (left, right), term, estimate, se in zip(
        rows, fit._terms, fit._estimate, fit._se, strict=False
    ):
        colour_bar(draw_map(left, domain, estimate, f"{term}: estimate", colours(estimate)), left)
        title = "standard deviation"
        if np.isinf(se).any():
            title += "; grey: not identified"
            draw_map(
                right,
                domain,
                np.where(np.isinf(se), 0.4, np.nan),
                "",
                {"cmap": "Greys", "vmin": 0, "vmax": 1},
            )
        colour_bar(draw_map(right, domain, se, title, colours(se)), right)
    draw_selection(rows[-1, 0], fit.selection)
    at = np.nonzero(domain.mask)
    residuals = fit._residuals.sum(axis=0)[at] / fit.model._design[0].sum(axis=0)[at]
    colour_bar(
        draw_map(rows[-1, 1], domain, residuals, "residual", colours(residuals)), rows[-1, 1]
    )
    return figure
