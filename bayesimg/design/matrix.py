"""From a formula and a table, or from a matrix, to a checked design."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesimg._copies import StaysReadOnly
from bayesimg._errors import InputError, listed, real_array
from bayesimg.design import covariates, formulas
from bayesimg.design.covariates import as_table, check_columns
from bayesimg.io.numbers import read_numbers
from freq.types import Array


@dataclass(frozen=True, eq=False)
class Design(StaysReadOnly):
    """A matrix (subject, term) of full rank, and how to make new rows of it.

    `pairing` has a row for each image that was given, also for those that were left out.
    `people` numbers from 0 whose image each row is, if they are in groups.
    """

    matrix: Array
    terms: tuple[str, ...]
    note: str = "a matrix, its rows in the order of the images"
    formula: str = ""
    table: pd.DataFrame | None = None
    pairing: pd.DataFrame | None = None
    people: Array | None = None

    def __post_init__(self) -> None:
        self.matrix.flags.writeable = False

    @classmethod
    def from_formula(cls, text: str, table: pd.DataFrame, subjects: Sequence[Hashable]) -> Design:
        """`table` has the formula's columns, and a complete row for each subject."""
        formula, uses = formulas.parse(text)
        covariates.check_categories(table, uses, subjects)
        table = covariates.widened(table, uses)
        frame = _evaluate(formula, table)
        matrix, terms = frame.to_numpy(float, copy=True), tuple(frame.columns)
        _check_finite(matrix, terms, subjects)
        return cls(matrix, terms, formula=text, table=table)

    @classmethod
    def from_matrix(cls, table: pd.DataFrame, subjects: Sequence[Hashable]) -> Design:
        matrix, terms = _numbers(table), tuple(table.columns)
        _check_finite(matrix, terms, subjects)
        return cls(matrix, terms)

    @property
    def constant(self) -> Array:
        """Which terms are an intercept, whatever they are called."""
        return np.ptp(self.matrix, axis=0) == 0

    @property
    def summary(self) -> dict[str, str]:
        """Rows for a fit's summary."""
        rows = {"design": self.note}
        if self.people is not None:
            sizes = np.bincount(self.people)
            span = " to ".join(map(str, np.unique([sizes.min(), sizes.max()])))
            rows["groups"] = f"{len(sizes)} people, with {span} images each"
        if self.pairing is not None and len(gone := self.pairing[self.pairing["missing"] != ""]):
            each = (f"{image} ({why})" for image, why in gone[["image", "missing"]].to_numpy())
            rows["left out"] = f"{len(gone)} for missing covariates: {listed(each, 20)}"
        return rows

    def tables(self, subjects: Sequence[Hashable]) -> dict[str, pd.DataFrame]:
        tables = {"design": self.frame(subjects).reset_index(allow_duplicates=True)}
        return tables if self.pairing is None else tables | {"pairing": self.pairing.copy()}

    @cached_property
    def _spec(self) -> Any:
        """Made when it is needed, so that opening a saved fit evaluates nothing."""
        assert self.table is not None
        formula, uses = formulas.parse(self.formula)
        return _evaluate(formula, covariates.widened(self.table, uses)).model_spec

    def frame(self, subjects: Sequence[Hashable]) -> pd.DataFrame:
        return pd.DataFrame(self.matrix.copy(), pd.Index(subjects, name="subject"), [*self.terms])

    def check_estimable(self, subjects: Sequence[Hashable]) -> None:
        x, terms = self.matrix, np.array(self.terms)
        norms = np.linalg.norm(x, axis=0)
        left, strength, right = np.linalg.svd(x / np.where(norms > 0, norms, 1), False)
        if (weak := strength < 1e-6 * max(strength[0], 1)).any():
            involved = terms[np.abs(right[weak]).max(axis=0) > 1e-4]
            raise InputError(
                f"The terms {listed(involved)} are collinear, or nearly: one is zero or follows "
                "from the others. Remove one, or centre a covariate that barely varies."
            )
        if (alone := (left**2).sum(axis=1) > 1 - 1e-9).any():
            subject = int(alone.argmax())
            own = np.abs(right.T @ (left[subject] / strength))
            raise InputError(
                f"The terms {listed(terms[own > 1e-6 * own.max()])} rest on subject "
                f"{subjects[subject]} alone, so their variance cannot be estimated. Merge its "
                "category with another, or leave the subject out."
            )

    def rows(self, data: Any, subjects: Sequence[Hashable]) -> tuple[Array, list[Hashable]]:
        """The design and labels of new `data`, coded as before; or of the fitted `subjects`."""
        if data is None:
            return self.matrix, list(subjects)
        if self.table is not None:
            table = as_table(data)
            matrix, labels = self._coded(table), list(table.index)
        elif isinstance(data, pd.DataFrame | dict):
            table = as_table(data).rename(columns=str)
            check_columns(table, self.terms)
            matrix, labels = _numbers(table[list(self.terms)]), list(table.index)
        else:
            if isinstance(data, pd.Series) and set(self.terms) <= set(data.index):
                data = data[list(self.terms)]
            matrix = np.atleast_2d(real_array("The new design", data))
            if matrix.shape[1:] != (len(self.terms),):
                raise InputError(f"New rows need the columns {listed(self.terms)}.")
            labels = list(range(len(matrix)))
        _check_finite(matrix, self.terms, labels)
        return matrix, labels

    def _coded(self, new: pd.DataFrame) -> Array:
        assert self.table is not None
        check_columns(new, self.table.columns)
        table = new[self.table.columns].reset_index(drop=True).infer_objects()
        for name, known in self.table.items():
            if known.dtype.kind in "biuf" and table[name].dtype.kind not in "biuf":
                table[name] = read_numbers(table[name])
        covariates.check_complete(table, list(new.index), "Fill it in.")
        table = covariates.widened(table, formulas.parse(self.formula)[1])
        return _evaluate(self._spec, table).to_numpy(float)


def _numbers(table: pd.DataFrame) -> Array:
    columns = [read_numbers(column) for _, column in table.items()]
    return np.array(columns).reshape(-1, len(table)).T.copy()


def _evaluate(formula: Any, table: pd.DataFrame) -> Any:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            return formula.get_model_matrix(table, context={}, na_action="ignore")
    except (FormulaicError, DataMismatchWarning, ValueError, TypeError, KeyError) as error:
        reason = " ".join(str(error).split()).split(" They are being")[0]
        raise InputError(f"The formula cannot be applied to this table: {reason}") from error


def _check_finite(matrix: Array, terms: Sequence[str], subjects: Sequence[Hashable]) -> None:
    if not len(terms):
        raise InputError("The design has no terms. For a mean alone, write '~ 1'.")
    for term, bad in zip(terms, ~np.isfinite(matrix).T, strict=True):
        if bad.any():
            raise InputError(
                f"Term {term!r} is missing or not finite for {listed(np.array(subjects)[bad])}. "
                "Correct the values or the transform, or leave out those subjects."
            )
