"""From a formula and a table, or from a matrix, to a checked design."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesimg._errors import InputError, listed, real_array
from bayesimg.io.matching import match_rows
from bayesimg.models import formulas
from freq.types import Array


@dataclass(frozen=True, eq=False)
class Design:
    """A matrix (subject, term) of full rank, and how to make new rows of it."""

    matrix: Array
    terms: tuple[str, ...]
    note: str = "a matrix, its rows in the order of the images"
    formula: str = ""
    table: pd.DataFrame | None = None
    extras: pd.DataFrame | None = None

    @classmethod
    def build(
        cls, formula: Any, data: Any, subjects: Sequence[Hashable], extras: Sequence[str] = ()
    ) -> Design:
        """`extras` names further columns to keep, matched to the images as the others are."""
        if isinstance(formula, Design):
            design = formula
        elif isinstance(formula, str):
            design = cls._from_formula(formula, data, subjects, [*dict.fromkeys(extras)])
        elif extras:
            raise InputError(f"A design matrix has no column {extras[0]!r}: give the values.")
        elif data is not None:
            raise InputError("data goes with a formula; with a design matrix, leave it out.")
        else:
            design = cls._from_matrix(formula, subjects)
        _check_finite(design.matrix, design.terms, subjects)
        design.matrix.flags.writeable = False
        return design

    @classmethod
    def _from_formula(
        cls, text: str, data: Any, subjects: Sequence[Hashable], extras: list[str]
    ) -> Design:
        formula, columns, categories = formulas.parse(text)
        table = pd.DataFrame(index=range(len(subjects))) if data is None else _as_table(data)
        check_columns(table, columns + extras)
        table, matched = match_rows(table, subjects, columns)
        table, kept = (_covariates(table[names], subjects) for names in (columns, extras))
        for name in columns:
            if name not in categories:
                _check_not_stray(table[name])
        for name in columns:
            if name in categories or not pd.api.types.is_any_real_numeric_dtype(table[name]):
                _check_levels(table[name], subjects)
        frame = _evaluate(formula, table)
        note = f"{text.strip()}; rows matched {matched}"
        return cls(frame.to_numpy(float, copy=True), tuple(frame.columns), note, text, table, kept)

    @classmethod
    def _from_matrix(cls, given: Any, subjects: Sequence[Hashable]) -> Design:
        matrix = real_array("The design matrix", given)
        if matrix.ndim != 2 or len(matrix) != len(subjects):
            raise InputError(
                f"The design matrix has shape {matrix.shape}, but {len(subjects)} images need "
                f"({len(subjects)}, term). Give one row an image, or a formula and data."
            )
        names = [f"x{column}" for column in range(matrix.shape[1])]
        if (ones := (matrix == 1).all(axis=0)).any():
            names[ones.argmax()] = "Intercept"
        names = [str(name) for name in getattr(given, "columns", names)]
        if len(set(names)) < len(names):
            raise InputError(f"The design's columns need distinct names; got {listed(names)}.")
        return cls(matrix, tuple(names))

    @cached_property
    def _spec(self) -> Any:
        """Made when it is needed, so that opening a saved fit evaluates nothing."""
        assert self.table is not None
        return _evaluate(formulas.parse(self.formula)[0], self.table).model_spec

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
        if self.table is None:
            if isinstance(data, pd.DataFrame | dict):
                data = _as_table(data).rename(columns=str)
                check_columns(data, self.terms)
                data = data[list(self.terms)]
            matrix = np.atleast_2d(real_array("The new design", data))
            if matrix.shape[1:] != (len(self.terms),):
                raise InputError(f"New rows need the columns {listed(self.terms)}.")
            labels = list(data.index if isinstance(data, pd.DataFrame) else range(len(matrix)))
        else:
            table = _as_table(data)
            check_columns(table, self.table.columns)
            labels = list(table.index)
            table = _covariates(table[self.table.columns].reset_index(drop=True), labels)
            for name, known in self.table.items():
                if pd.api.types.is_numeric_dtype(known) > pd.api.types.is_numeric_dtype(
                    table[name]
                ):
                    raise InputError(f"Column {name!r} must hold numbers, as it did in the fit.")
            matrix = _evaluate(self._spec, table).to_numpy(float)
        _check_finite(matrix, self.terms, labels)
        return matrix, labels


def _as_table(data: Any) -> pd.DataFrame:
    if isinstance(data, dict) and all(np.ndim(value) == 0 for value in data.values()):
        data = [data]
    try:
        return pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"data must be a DataFrame, or a dict of columns ({error}).") from error


def check_columns(table: pd.DataFrame, wanted: Iterable[str]) -> None:
    present = [str(name) for name in table.columns]
    for name in wanted:
        if present.count(name) > 1:
            raise InputError(f"The table has two columns called {name!r}. Rename one.")
        if name not in table.columns:
            close = [other for other in present if other.lower() == name.lower()]
            close += difflib.get_close_matches(name, present, 1)
            raise InputError(
                f"The table has no column {name!r}; it has {listed(present, 20) or 'none'}. "
                + (f"Did you mean {close[0]!r}?" if close else "Put a name with spaces in `...`.")
            )


def _covariates(table: pd.DataFrame, subjects: Sequence[Hashable]) -> pd.DataFrame:
    table = table.infer_objects()
    for name, column in table.items():
        missing = column.isna() | (column.astype(str).str.strip() == "")
        if missing.any():
            raise InputError(
                f"Column {name!r} is missing for {listed(np.array(subjects)[missing])}. "
                "Fill it in, or leave out those subjects and their images."
            )
        if isinstance(column.dtype, pd.CategoricalDtype):
            table[name] = column.cat.remove_unused_categories()
        elif not pd.api.types.is_numeric_dtype(column):
            table[name] = column.astype(object)
    return table


def _check_not_stray(column: pd.Series) -> None:
    if column.dtype != object:
        return
    words = ~column.astype(str).str.fullmatch(r"[-+\u2212$€£]?[\d.,' ]*\d([eE][-+]?\d+)? ?%?")
    if words.mean() < 0.5:
        raise InputError(
            f"Column {column.name!r} holds numbers stored as text, such as "
            f"{max(column[~words].astype(str), key=len)!r}"
            + (f", and also {listed(column[words].map(repr).unique())}" if words.any() else "")
            + f". Correct it, or write C({column.name}) if it names categories."
        )


def _check_levels(column: pd.Series, subjects: Sequence[Hashable]) -> None:
    counts = column.value_counts()
    if len(counts) == 1:
        raise InputError(f"Column {column.name!r} is {column.iloc[0]!r} for everyone. Remove it.")
    for level in counts.index[counts == 1]:
        raise InputError(
            f"Category {level!r} of {column.name!r} has one subject, "
            f"{subjects[int((column == level).argmax())]}, so its variance cannot be estimated. "
            "Merge it with another category, or leave the subject out."
        )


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
