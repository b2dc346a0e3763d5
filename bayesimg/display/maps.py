"""One map on one pair of axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize

from bayesimg.geometry.domain import Domain
from freq.types import Array


def colours(values: Array, *, signed: bool = True) -> dict[str, Any]:
    """Diverging and centred on zero if the values have both signs, and otherwise sequential."""
    finite = values[np.isfinite(values)]
    low, high = finite.min(), finite.max()
    if signed and low < 0 < high:
        return {"cmap": "RdBu_r", "norm": Normalize(-max(-low, high), max(-low, high))}
    return {"cmap": "viridis", "norm": Normalize(low, high)}


SIGNS = {"cmap": ListedColormap(["#2166ac", "#e4e4e4", "#b2182b"]), "norm": Normalize(-1.5, 1.5)}


def plane(domain: Domain) -> list[int]:
    """Which axis is drawn across and which upwards: x before y before z, however stored."""
    return np.argsort(domain.axis_names).tolist()


def draw_map(axes: Axes, domain: Domain, values: Array, title: str, style: dict[str, Any]) -> Any:
    across, up = plane(domain)
    names, points = domain.axis_names, domain.points
    values = np.where(np.isfinite(values), values, np.nan)
    drawn: Any
    if domain.locations is None:
        image = domain.to_map(values, title).transpose(names[up], names[across])
        drawn = axes.pcolormesh(
            image[names[across]], image[names[up]], image, rasterized=True, **style
        )
    else:
        size = min(60, 22000 / len(points))
        drawn = axes.scatter(
            points[:, across], points[:, up], size, values, marker="s", linewidths=0, **style
        )
    axes.set(aspect="equal", xlabel=names[across], ylabel=names[up])
    axes.set_title(literal(title), fontsize="medium")
    return drawn


def colour_bar(drawn: Any, axes: Any) -> None:
    bar = np.ravel(axes)[0].figure.colorbar(drawn, ax=axes, shrink=0.85)
    if drawn.cmap is SIGNS["cmap"]:
        bar.set_ticks([-1, 0, 1], labels=["below 0", "neither", "above 0"])


def literal(text: str) -> str:
    """So that a user's dollar signs are not read as mathematics."""
    return text.replace("$", r"\$")
