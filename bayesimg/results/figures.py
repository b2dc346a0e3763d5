"""The figures of a band, a posterior and a test."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from bayesimg.geometry.domain import Domain
from bayesimg.plots.maps import SIGNS, colour_bar, colours, draw_map, literal, section
from bayesimg.results.limits import Limits
from bayesimg.results.outcome import Outcome
from freq.types import Array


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


def plot_posterior(
    whole: Domain, terms: Sequence[str], mean: Array, sd: Array, kind: str
) -> Figure:
    figure, rows = plt.subplots(
        len(terms), 2, figsize=(9.5, 3.6 * len(terms) + 0.3), layout="constrained", squeeze=False
    )
    for row, term, centre, spread in zip(rows, terms, mean, sd, strict=True):
        domain, shown, note = section(whole, np.abs(centre) / np.maximum(spread, 1e-300))
        titles = (f"{term}: mean\n{note}".strip(), "standard deviation")
        for axes, values, title in zip(row, (centre[shown], spread[shown]), titles, strict=True):
            colour_bar(draw_map(axes, domain, values, title, colours(values)), axes)
    figure.suptitle(literal(f"{kind} posterior"))
    return figure


def plot_test(test: Outcome) -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.3), layout="constrained")
    name, values = ("t", test.roots) if test.rank == 1 else ("z", test.z)
    # Through a significant voxel, if there is one: a large cluster need not hold the highest peak.
    strength = np.abs(test.roots) * (np.abs(test.signs) if test.signs.any() else 1)
    domain, shown, note = section(test.domain, strength)
    title = f"{name}\n{note}".strip()
    colour_bar(draw_map(left, domain, values[shown], title, colours(values[shown])), left)
    title = f"significant at {test.alpha:g}, {test.correction}"
    colour_bar(draw_map(right, domain, test.signs[shown], title, SIGNS), right)
    figure.suptitle(literal(test.hypothesis))
    return figure
