"""The figure of a mean image or an image-on-scalar regression."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesimg.models.spline.view import SplineView
from bayesimg.plots.figures import ABOVE, draw_selection, stacked
from bayesimg.plots.maps import colour_bar, colours, draw_map, plane


def plot_spline(view: SplineView) -> Figure:
    domain = view.domain
    count = len(view.terms)
    figure = plt.figure(figsize=(9.5, 3.8 * count + 2.8), layout="constrained")
    top, bottom = stacked(figure, 3.8 * count, 2.8)
    for index, (left, right) in enumerate(top.subplots(count, 2, squeeze=False)):
        estimate = view.estimate[index]
        se = view.se[index]
        term = view.terms[index]
        colour_bar(draw_map(left, domain, estimate, f"{term}: estimate", colours(estimate)), left)
        colour_bar(draw_map(right, domain, se, "standard error, and the mesh", colours(se)), right)
        mesh = view.solution.bases[np.flatnonzero(view.contrasts[index])[-1]].mesh
        right.triplot(*mesh.vertices.T[plane(domain)], mesh.triangles, color="0.75", linewidth=0.5)

    left, right = bottom.subplots(1, 2)
    draw_selection(left, view.selection())
    _draw_subjects(right, view)
    return figure


def _draw_subjects(axes: Axes, view: SplineView) -> None:
    subjects = view.subjects()
    linear = view.linear
    place = np.arange(len(subjects))
    if linear.problem.squared:  # nothing is downweighted
        squares = (linear.residuals**2).mean(axis=0, where=linear.problem.weights > 0)
        axes.bar(place, np.sqrt(squares), 0.9, color="#9ecae1")
        axes.set(xlabel="subject", ylabel="root mean square residual")
        return
    for column, colour in (("downweighted", "#9ecae1"), ("rejected", "#cc3311")):
        axes.bar(place, subjects[column], 0.9, color=colour, label=column)
    axes.set(xlabel="subject", ylabel="share of pixels", ylim=(0, 1))
    axes.legend(**ABOVE)
