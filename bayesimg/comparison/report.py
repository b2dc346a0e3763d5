"""The HTML report: one file, with no scripts and nothing to fetch."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from bayesimg._warnings import recorded_warnings
from bayesimg.comparison.paragraph import contrasts, correction, methods
from bayesimg.geometry.neighbours import clusters
from bayesimg.plots.figures import save_figure

if TYPE_CHECKING:
    from bayesimg.comparison.comparison import Comparison
    from bayesimg.results.wald import WaldTest

_MOST_ROWS = 10


def render(comparison: Comparison) -> str:
    with recorded_warnings() as late:
        parts = contents(comparison)
    return page(parts, [*comparison.warnings, *late])


def contents(comparison: Comparison) -> dict[str, Any]:
    """All that the page shows but the warnings, to which drawing the figures can add."""
    fit = comparison.fit
    name, band = next(iter(comparison.bands.items()))
    maps = []
    for t, term in enumerate(fit._terms):
        regions = clusters(band._domain, band._signs[t], band._clearness[t])
        regions = regions.assign(center=band._center[t, regions.index])
        maps.append({"term": term, "figure": _inline(comparison.plot(term)), "regions": regions})
    paragraph, references = methods(comparison)
    return {
        "summary": fit.summary(),
        "contrasts": contrasts(fit),
        "figure": _inline(fit.plot()),
        "tests": [_test(test) for test in comparison.tests],
        "tables": _excerpts(fit._tables()),
        "comparison": comparison._shown,
        "notes": comparison._notes,
        "first_band": name,
        "level": f"{100 * band.level:g}%",
        "maps": maps,
        "methods": paragraph,
        "references": references,
    }


def page(parts: dict[str, Any], warnings: Iterable[str]) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["cell"] = _cell
    template = environment.from_string((files(__package__) / "report.html").read_text("utf-8"))
    return template.render(parts, warnings=list(dict.fromkeys(warnings)), most=_MOST_ROWS)


def _test(test: WaldTest) -> dict[str, Any]:
    summary = test.summary()
    return {
        "heading": summary._heading,
        "rows": summary._rows | {"correction": correction(test)},
        "figure": _inline(test.plot()),
        "clusters": test.clusters,
    }


def _excerpts(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Under their headings, with the rows that matter most first."""
    shown = {}
    for name, table in tables.items():
        if name == "subjects":
            order = list(table.columns[:0:-1])
            name, table = (
                "subjects, the most outlying first",
                table.sort_values(order, ascending=False),
            )
        elif name == "sites":
            name, table = "outlying sites", table[table.iloc[:, -1]].iloc[:, :-1]
            table = table.iloc[(-table.iloc[:, -1].abs()).argsort()]
        shown[name.capitalize()] = table
    return shown


def _cell(value: object) -> str:
    """Map coordinates keep more digits, since their first few say little."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1000 <= abs(value) < 1e8 else f"{value:.4g}"


def _inline(figure: Figure) -> str:
    save_figure(figure, picture := io.BytesIO())
    return base64.b64encode(picture.getvalue()).decode()
