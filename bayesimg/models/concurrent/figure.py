"""The figure of a concurrent regression."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from bayesimg.models.concurrent.view import ConcurrentView
from bayesimg.plots.figures import draw_selection
from bayesimg.plots.maps import colour_bar, colours, draw_map


def plot_concurrent(view: ConcurrentView) -> Figure:
    domain = view.domain
    count = len(view.terms)
    figure, rows = plt.subplots(count + 1, 2, figsize=(10, 3.7 * count + 3.4), layout="constrained")
    for (left, right), term, estimate, se in zip(
        rows, view.terms, view.estimate, view.se, strict=False
    ):
        colour_bar(draw_map(left, domain, estimate, f"{term}: estimate", colours(estimate)), left)
        title = "standard deviation"
        if np.isinf(se).any():
            title += "; grey: not identified"
            grey = np.where(np.isinf(se), 0.4, np.nan)
            draw_map(right, domain, grey, "", {"cmap": "Greys", "vmin": 0, "vmax": 1})
        colour_bar(draw_map(right, domain, se, title, colours(se)), right)
    draw_selection(rows[-1, 0], view.selection())
    at = np.nonzero(domain.mask)
    residuals = view.residuals.sum(axis=0)[at] / view.solution.design[0].sum(axis=0)[at]
    colour_bar(
        draw_map(rows[-1, 1], domain, residuals, "residual", colours(residuals)), rows[-1, 1]
    )
    return figure
