"""The figure of a mean image or an image-on-scalar regression."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesimg.bases.bernstein import BernsteinBasis
from bayesimg.models.spline.view import SplineView
from bayesimg.plots.figures import ABOVE, draw_selection, stacked
from bayesimg.plots.maps import Section, colour_bar, colours, draw_map, plane, sections
from freq.types import Array


def plot_spline(view: SplineView) -> Figure:
    count = len(view.terms)
    clearness = np.abs(view.estimate) / np.maximum(view.se, 1e-300)
    shown = [sections(view.domain, strength) for strength in clearness]
    columns = len(shown[0]) + 1
    width = 9.5 if columns == 2 else 3.5 * columns
    figure = plt.figure(figsize=(width, 3.8 * count + 2.8), layout="constrained")
    top, bottom = stacked(figure, 3.8 * count, 2.8)
    for term, row in enumerate(top.subplots(count, columns, squeeze=False)):
        _draw_term(row, view, term, shown[term])

    left, right = bottom.subplots(1, 2)
    draw_selection(left, view.selection())
    _draw_subjects(right, view)
    return figure


def _draw_term(row: Array, view: SplineView, term: int, shown: list[Section]) -> None:
    """The estimate on each section, and the standard error on the last."""
    style = colours(np.concatenate([view.estimate[term, each.pixels] for each in shown]))
    heading = f"{view.terms[term]}: estimate"
    for axes, (domain, pixels, note) in zip(row, shown, strict=False):
        title = f"{heading * (axes is row[0])}\n{note}".strip()
        drawn = draw_map(axes, domain, view.estimate[term, pixels], title, style)
    colour_bar(drawn, row[:-1])

    basis = view.solution.bases[np.flatnonzero(view.contrasts[term])[-1]]
    mesh = basis.mesh if isinstance(basis, BernsteinBasis) else None
    se = view.se[term, pixels]
    title = f"standard error\n{note}".strip() if mesh is None else "standard error, and the mesh"
    colour_bar(draw_map(row[-1], domain, se, title, colours(se)), row[-1])
    if mesh is not None:
        corners = mesh.vertices.T[plane(domain)]
        row[-1].triplot(*corners, mesh.triangles, color="0.75", linewidth=0.5)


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
