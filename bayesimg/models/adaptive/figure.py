"""The figure of an adaptive regression."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from bayesimg.models.adaptive.view import STATUSES, AdaptiveView
from bayesimg.plots.maps import colour_bar, colours, draw_map, section

_STATUS_COLOURS = ["#e4e4e4", "#0072b2", "#cc3311", "#009e73", "#e69f00", "#000000"]


def plot_adaptive(view: AdaptiveView) -> Figure:
    count = len(view.terms)
    alone = view.but(scale=0).estimate
    figure, rows = plt.subplots(
        count + 1, 3, figsize=(12.5, 3.6 * count + 3.6), layout="constrained"
    )
    for t, (row, term) in enumerate(zip(rows, view.terms, strict=False)):
        domain, shown, note = section(view.domain, np.abs(view.estimate[t]) / view.se[t])
        style, se = colours(view.estimate[t, shown]), view.se[t, shown]
        draw_map(row[0], domain, alone[t, shown], f"{term}: voxels alone\n{note}".strip(), style)
        drawn = draw_map(row[1], domain, view.estimate[t, shown], f"at scale {view.scale}", style)
        colour_bar(drawn, row[:2])
        colour_bar(draw_map(row[2], domain, se, "standard error", colours(se)), row[2])

    stops, status, subjects = rows[-1]
    style = {"cmap": "viridis", "norm": Normalize(0, max(view.scale, 1))}
    colour_bar(draw_map(stops, domain, view.stopped[shown], "the scale reached", style), stops)
    style = {"cmap": ListedColormap(_STATUS_COLOURS), "norm": Normalize(-0.5, len(STATUSES) - 0.5)}
    if drawn := draw_map(status, domain, view.status[shown], "status", style):
        figure.colorbar(drawn, shrink=0.85).set_ticks(range(len(STATUSES)), labels=STATUSES)
    subjects.bar(range(view.n_subjects), view.subjects()["influence"], 0.9, color="#9ecae1")
    subjects.set(xlabel="subject", ylabel="share of the variance")
    return figure
