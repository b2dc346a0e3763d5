"""The mode of a PyMC graph."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayesimg._errors import ConvergenceError
from freq.types import Array

if TYPE_CHECKING:
    import pymc as pm


def find_map(graph: pm.Model) -> dict[str, Array]:
    """The mode of `graph`, as ``{name: value}``; `ConvergenceError` if it was not reached."""
    import pymc as pm

    found = pm.find_MAP(model=graph, progressbar=False)
    point = {value.name: found[value.name] for value in graph.value_vars}
    if not np.abs(graph.compile_dlogp(jacobian=False)(point)).max() < 1e-3:
        raise ConvergenceError("The search stopped where the log density still rises.")
    return found
