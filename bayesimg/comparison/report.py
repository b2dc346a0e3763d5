"""The HTML report: one file, with no scripts and nothing to fetch."""

import base64
import io
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import Any

import jinja2
from matplotlib.figure import Figure

from bayesimg.comparison.figure import plot_comparison
from bayesimg.comparison.paragraph import correction, methods
from bayesimg.comparison.table import Compared
from bayesimg.geometry.neighbours import clusters
from bayesimg.models.fit import Fit
from bayesimg.plots.figures import save_figure
from bayesimg.results.base import core_of, heading_and_rows
from bayesimg.results.region_figures import plot_regions, plot_side_by_side
from bayesimg.results.regions import Regions
from bayesimg.results.wald import WaldTest

_MOST_ROWS = 10


def contents(fit: Fit, compared: Compared, tests: Sequence[WaldTest]) -> dict[str, Any]:
    """All that the page shows but the warnings, to which drawing the figures can add."""
    view = compared.view
    band = compared.first
    maps = []
    for t, term in enumerate(view.terms):
        regions = clusters(band.domain, band.signs[t], band.clearness[t])
        regions = regions.assign(center=band.center[t, regions.index])
        figure = _inline(plot_comparison(compared, t, None))
        maps.append({"term": term, "figure": figure, "regions": regions})
    paragraph, references = methods(compared, [core_of(test) for test in tests])
    title, rows = heading_and_rows(fit.summary())
    return {
        "title": title,
        "rows": rows,
        "contrasts": view.formulas(),
        "figure": _inline(fit.plot()),
        "tests": [_test(test) for test in tests],
        "tables": {heading.capitalize(): table for heading, table in view.excerpts().items()},
        "comparison": compared.shown,
        "notes": compared.notes,
        "first_band": band.method,
        "level": f"{100 * band.level:g}%",
        "maps": maps,
        "regions": _regions(compared) if compared.sets else None,
        "methods": paragraph,
        "references": references,
    }


def page(parts: dict[str, Any], warnings: Iterable[str]) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["cell"] = _cell
    template = environment.from_string((files(__package__) / "report.html").read_text("utf-8"))
    return template.render(parts, warnings=list(dict.fromkeys(warnings)), most=_MOST_ROWS)


def _test(test: WaldTest) -> dict[str, Any]:
    heading, rows = heading_and_rows(test.summary())
    return {
        "heading": heading,
        "rows": rows | {"correction": correction(core_of(test))},
        "figure": _inline(test.plot()),
        "clusters": test.clusters,
    }


def _regions(compared: Compared) -> dict[str, Any]:
    name, first = next(iter(compared.sets.items()))
    terms = compared.regions_terms if len(compared.sets) > 1 else []
    figures = [plot_regions(first), *(plot_side_by_side(compared.sets, term) for term in terms)]
    return {
        "table": compared.regions_shown,
        "notes": compared.regions_notes,
        "first": name,
        "figures": [_inline(figure) for figure in figures],
        "clusters": Regions(first).clusters,
    }


def _cell(value: object) -> str:
    """Map coordinates keep more digits, since their first few say little."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1000 <= abs(value) < 1e8 else f"{value:.4g}"


def _inline(figure: Figure) -> str:
    save_figure(figure, picture := io.BytesIO())
    return base64.b64encode(picture.getvalue()).decode()
