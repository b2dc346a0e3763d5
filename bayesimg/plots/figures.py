"""What the figures of several results share."""

from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesimg.plots.maps import literal

ABOVE: dict[str, Any] = {
    "loc": "lower center",
    "bbox_to_anchor": (0.5, 1),
    "ncols": 2,
    "frameon": False,
    "fontsize": "small",
}


def save_figure(figure: Figure, target: Any) -> None:
    figure.savefig(target, format="png", dpi=100)
    plt.close(figure)


def draw_selection(axes: Axes, trials: pd.DataFrame) -> None:
    """The criterion against the penalty, a curve for each term."""
    if not len(trials):
        axes.set_axis_off()
        return
    for term, curve in trials.groupby("term", sort=False):
        excess = curve["criterion"] / max(curve["criterion"].min(), 1e-300) - 1
        (line,) = axes.semilogx(curve["penalty"], excess, ".-", label=literal(str(term)))
        axes.axvline(curve["penalty"][excess.idxmin()], color=line.get_color(), linestyle=":")
    axes.legend(**ABOVE)
    axes.set_yscale("symlog", linthresh=1e-4)
    axes.set(xlabel="penalty", ylabel="criterion's relative excess", ylim=(-2e-5, None))


def stacked(figure: Figure, *heights: float) -> Any:
    return figure.subfigures(len(heights), 1, height_ratios=heights)
