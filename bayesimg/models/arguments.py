"""Checks of the arguments that several models take."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesimg._errors import InputError, check_choice, check_positive, real_array, warn
from freq.types import Array


def check_graph_arguments(
    kind: str, sigma: float | None, priors: Mapping[str, Any] | None
) -> float | None:
    raw = check_choice("kind", kind, ("raw", "hierarchical")) == "raw"
    if (priors if raw else sigma) is not None:
        raise InputError("sigma belongs to kind='raw', and priors to kind='hierarchical'.")
    return None if sigma is None else check_positive("sigma", sigma)


def check_grid(grid: ArrayLike | None, penalty: object) -> Array | None:
    if grid is None:
        return None
    if not isinstance(penalty, str):
        raise InputError("penalty_grid lists penalties to choose from; leave it or penalty out.")
    values = np.unique(real_array("penalty_grid", grid))
    if not values.size:
        raise InputError("penalty_grid is empty. List some penalties, or leave it out.")
    return np.array([check_positive("Each of penalty_grid", value) for value in values])


def check_inside_grid(penalties: Array, grid: Array | None) -> None:
    if grid is not None and len(grid) > 1 and (edge := np.isin(penalties, grid[[0, -1]])).any():
        warn(
            f"The best penalty, {penalties[edge][0]:.3g}, is at the edge of penalty_grid. "
            "Widen the grid, or leave it out for a search that widens itself."
        )
