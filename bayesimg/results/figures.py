"""The figures of a band and of a test."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from bayesimg.plots.maps import SIGNS, colour_bar, colours, draw_map, literal, section
from bayesimg.results.limits import Limits
from bayesimg.results.outcome import Outcome


def plot_band(band: Limits) -> Figure:
    count = len(band.terms)
    figure, rows = plt.subplots(
        count, 3, figsize=(12, 3.6 * count + 0.3), layout="constrained", squeeze=False
    )
    for index, (row, term) in enumerate(zip(rows, band.terms, strict=True)):
        domain, shown, note = section(band.domain, band.clearness[index])
        limits = (band.center[index] + np.outer([-1, 1], band.half[index]))[:, shown]
        style = colours(limits)
        draw_map(row[0], domain, limits[0], f"{term}: lower limit\n{note}".strip(), style)
        colour_bar(draw_map(row[1], domain, limits[1], "upper limit", style), row[:2])
        colour_bar(draw_map(row[2], domain, band.signs[index, shown], "significant", SIGNS), row[2])
    figure.suptitle(literal(f"{100 * band.level:g}% {band.method} band"))
    return figure


def plot_test(test: Outcome) -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.3), layout="constrained")
    domain, shown, note = section(test.domain, test.values[0])
    evidence = -np.log10(np.maximum(test.values[1, shown], 1e-300))
    title = f"-log10 p, uncorrected\n{note}".strip()
    colour_bar(draw_map(left, domain, evidence, title, colours(evidence)), left)
    title = f"significant at {test.alpha:g}, {test.correction}"
    colour_bar(draw_map(right, domain, test.signs[shown], title, SIGNS), right)
    figure.suptitle(literal(test.hypothesis))
    return figure
