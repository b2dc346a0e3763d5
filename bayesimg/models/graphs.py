"""The arguments that every model's `pymc_model` shares."""

from collections.abc import Mapping
from typing import Any

from bayesimg._errors import InputError, check_choice, check_positive


def check_graph_arguments(
    kind: str, sigma: float | None, priors: Mapping[str, Any] | None
) -> float | None:
    raw = check_choice("kind", kind, ("raw", "hierarchical")) == "raw"
    if (priors if raw else sigma) is not None:
        raise InputError("sigma belongs to kind='raw', and priors to kind='hierarchical'.")
    return None if sigma is None else check_positive("sigma", sigma)
