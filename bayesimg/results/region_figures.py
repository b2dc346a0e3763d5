"""The figures of confidence regions."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesimg.plots.maps import Section, literal, section, sections
from bayesimg.plots.outlines import draw_outlines, legend_entries
from bayesimg.results.sets import Sets
from freq.types import Array

_MOST_COLUMNS = 3


def plot_regions(sets: Sets) -> Figure:
    views = [sections(sets.domain, _interest(sets, index)) for index in range(len(sets.terms))]
    figure, rows = _panels(len(views), len(views[0]))
    for index, (row, some) in enumerate(zip(rows, views, strict=True)):
        for axes, view in zip(row, some, strict=True):
            _draw(axes, sets, index, view, sets.question(index))
    figure.suptitle(literal(f"{100 * sets.limits.level:g}% regions: {sets.limits.method}"))
    return figure


def plot_side_by_side(named: Mapping[str, Sets], term: str) -> Figure:
    """All the regions of one term, on the section that suits the first."""
    shown = {name: sets for name, sets in named.items() if term in sets.terms}
    first = next(iter(shown.values()))
    view = section(first.domain, _interest(first, first.terms.index(term)))
    columns = min(len(shown), _MOST_COLUMNS)
    figure, grid = _panels(-(-len(shown) // columns), columns)
    for axes in grid.flat[len(shown) :]:
        axes.set_axis_off()
    for axes, (name, sets) in zip(grid.flat, shown.items(), strict=False):
        index = sets.terms.index(term)
        title = f"{name}, {100 * sets.limits.level:g}%\n{sets.question(index)}"
        _draw(axes, sets, index, view, title)
    return figure


def _panels(rows: int, columns: int) -> tuple[Figure, Array]:
    size = (max(4.2 * columns, 6.5), 4.2 * rows + 0.7)
    figure, grid = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    figure.legend(handles=legend_entries(), loc="outside lower center", ncols=3, frameon=False)
    return figure, grid


def _interest(sets: Sets, index: int) -> Array:
    """Largest where the map is most clearly in the set, or comes nearest to it."""
    judged = np.isfinite(sets.limits.se[index])
    ranks = np.argsort(np.argsort(sets.clearance[index]))
    return np.where(judged, 1.0 + ranks, 0.0)


def _draw(axes: Axes, sets: Sets, index: int, view: Section, title: str) -> None:
    values = sets.best[index, view.pixels]
    depth = sets.depth[index, view.pixels]
    title = f"{title}; {view.note}" if view.note else title
    draw_outlines(axes, view.domain, values, depth, sets.thresholds[index], title)
