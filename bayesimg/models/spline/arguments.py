"""Arguments that the spline models take once for all terms, or once for each."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesimg._errors import InputError, check_positive, listed, word_or_number
from freq.types import Array


def check_penalty(penalty: Any, words: tuple[str, ...], terms: Sequence[str]) -> str | Array:
    if isinstance(penalty, str):
        return word_or_number("penalty", penalty, *words)
    each = per_term("penalty", penalty, terms)
    return np.array([check_positive("penalty", h, zero=True) for h in each])


def per_term(name: str, value: Any, terms: Sequence[str]) -> list[Any]:
    if isinstance(value, Mapping | pd.Series):
        if set(value.keys()) == set(terms):
            return [value[term] for term in terms]
    elif np.ndim(value) == 0:
        return [value] * len(terms)
    elif len(value) == len(terms):
        return list(value)
    raise InputError(f"Give one {name} for all terms, or one for each of {listed(terms, 20)}.")
