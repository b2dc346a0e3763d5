"""The figures of an adaptive regression and its tests."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from bayesimg.models.adaptive.view import STATUSES
from bayesimg.plots.maps import SIGNS, colour_bar, colours, draw_map, literal, section

if TYPE_CHECKING:
    from bayesimg.models.adaptive.view import AdaptiveFit
    from bayesimg.results.wald import WaldTest

_STATUS_COLOURS = ["#e4e4e4", "#0072b2", "#cc3311", "#009e73", "#e69f00", "#000000"]


def plot_adaptive(fit: AdaptiveFit) -> Figure:
    count, alone = len(fit._terms), fit.at_scale(0)._estimate
    figure, rows = plt.subplots(
        count + 1, 3, figsize=(12.5, 3.6 * count + 3.6), layout="constrained"
    )
    for t, (row, term) in enumerate(zip(rows, fit._terms, strict=False)):
        domain, shown, note = section(fit._domain, np.abs(fit._estimate[t]) / fit._se[t])
        style, se = colours(fit._estimate[t, shown]), fit._se[t, shown]
        draw_map(row[0], domain, alone[t, shown], f"{term}: voxels alone\n{note}".strip(), style)
        drawn = draw_map(row[1], domain, fit._estimate[t, shown], f"at scale {fit.scale}", style)
        colour_bar(drawn, row[:2])
        colour_bar(draw_map(row[2], domain, se, "standard error", colours(se)), row[2])

    stops, status, subjects = rows[-1]
    style = {"cmap": "viridis", "norm": Normalize(0, max(fit.scale, 1))}
    colour_bar(draw_map(stops, domain, fit._stopped[shown], "the scale reached", style), stops)
    style = {"cmap": ListedColormap(_STATUS_COLOURS), "norm": Normalize(-0.5, len(STATUSES) - 0.5)}
    if drawn := draw_map(status, domain, fit._status[shown], "status", style):
        figure.colorbar(drawn, shrink=0.85).set_ticks(range(len(STATUSES)), labels=STATUSES)
    subjects.bar(range(len(fit.subjects)), fit.subjects["influence"], 0.9, color="#9ecae1")
    subjects.set(xlabel="subject", ylabel="share of the variance")
    return figure


def plot_test(test: WaldTest) -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.3), layout="constrained")
    domain, shown, note = section(test._fit._domain, test._values[0])
    evidence = -np.log10(np.maximum(test._values[1, shown], 1e-300))
    title = f"-log10 p, uncorrected\n{note}".strip()
    colour_bar(draw_map(left, domain, evidence, title, colours(evidence)), left)
    title = f"significant at {test.alpha:g}, {test.correction}"
    colour_bar(draw_map(right, domain, test._signs[shown], title, SIGNS), right)
    figure.suptitle(literal(test._hypothesis))
    return figure
