"""The images that a model analyses, each with its row of the design."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesimg._errors import InputError, listed, real_array
from bayesimg.design import covariates, formulas, independence
from bayesimg.design.matching.people import find_repeats, possible_ids
from bayesimg.design.matching.roles import labelled_columns
from bayesimg.design.matching.rows import Match, match_rows
from bayesimg.design.matrix import Design
from bayesimg.geometry.images import Images, only_subjects, stack_of

_FILL_IN = "Fill it in, or leave those subjects out with drop_missing=True (--drop-missing)."


@dataclass(frozen=True, eq=False)
class Sample:
    """The `images` that are left, their `design`, and a value of each of the `extras` for each."""

    images: Images
    design: Design
    extras: pd.DataFrame

    @classmethod
    def build(
        cls,
        images: Images,
        formula: Any,
        data: Any,
        extras: Mapping[str, Any] | None = None,
        *,
        match: str | Sequence[str] | None = None,
        drop_missing: bool = False,
        independent: bool = False,
    ) -> Sample:
        """`extras` are arguments such as "groups": a column's name, or one value an image."""
        extras = {name: given for name, given in (extras or {}).items() if given is not None}
        column_of = {name: given for name, given in extras.items() if isinstance(given, str)}
        named = list(column_of.values())
        if isinstance(formula, str):
            uses = formulas.parse(formula)[1]
            no_columns = pd.DataFrame(index=range(len(images)))
            table = covariates.as_table(no_columns if data is None else data)
        else:
            table = _matrix_as_table(formula, data, named, len(images))
            uses = formulas.Uses(list(table.columns))
        covariates.check_columns(table, uses.columns + named)
        copied = [name for given in extras.values() for name in _columns_equal_to(given, table)]
        used = [*dict.fromkeys(uses.columns + named + copied)]
        folder = stack_of(images).folder
        found = match_rows(table, images.subjects, used, match, uses.columns, folder)
        rows = table.iloc[found.rows]
        given = {
            name: _per_image(name, each, table, found, images) for name, each in extras.items()
        }
        others = pd.DataFrame(given, range(len(images)))
        terms = covariates.with_numbers(rows[uses.columns].reset_index(drop=True), uses)
        terms = covariates.without_fills(terms, uses)

        needed = pd.concat([terms, others.rename(columns=column_of)], axis=1)
        if not drop_missing:
            covariates.check_complete(needed, images.subjects, _FILL_IN)
        lacking = covariates.missing_cells(needed)
        kept = ~lacking.any(axis=1).to_numpy()
        if not kept.any():
            raise InputError(f"Every image lacks one of {listed(needed.columns)}. Check the table.")
        pairing = _pairing(images, rows, found, lacking)
        images = images if kept.all() else only_subjects(images, kept)
        terms, others = (each[kept].reset_index(drop=True) for each in (terms, others))

        # Labels given one by one say who is who; a column may be the wrong one.
        if not independent and isinstance(extras.get("groups", ""), str):
            repeats = find_repeats(images.subjects, rows[kept], found.identifier)
            independence.check_repeats(images, repeats, others.get("groups"))
        if isinstance(formula, str):
            design = Design.from_formula(formula, terms, images.subjects)
        else:
            design = Design.from_matrix(terms, images.subjects)
        independence.check_no_term_a_person(design.matrix, images.subjects, "groups" in extras)
        if not independent and "groups" not in extras:
            labels = possible_ids(rows[kept].drop(columns=used))
            independence.warn_of_alike(images.values, design.matrix, labels)
        note = _note(formula, found, table)
        return cls(images, replace(design, note=note, pairing=pairing), others)

    @property
    def grouped_design(self) -> Design:
        """The design with the `people` that the extra "groups" names, if it was given."""
        if "groups" not in self.extras:
            return self.design
        people, names = pd.factorize(self.extras["groups"])
        independence.check_shared_terms(self.design, people, names)
        return replace(self.design, people=people)


def _matrix_as_table(given: Any, data: Any, named: list[str], count: int) -> pd.DataFrame:
    """A DataFrame keeps its index, which may say whose row each is."""
    if named:
        raise InputError(f"A design matrix has no column {named[0]!r}: give the values.")
    if data is not None:
        raise InputError("data goes with a formula; with a design matrix, leave it out.")
    if isinstance(given, pd.DataFrame):
        table = given.rename(columns=str)
        if not table.columns.is_unique:
            raise InputError(f"The design's columns need distinct names; got {listed(table)}.")
        return table
    matrix = real_array("The design matrix", given)
    if matrix.ndim != 2 or len(matrix) != count:
        raise InputError(
            f"The design matrix has shape {matrix.shape}, but {count} images need "
            f"({count}, term). Give one row an image, or a formula and data."
        )
    names = [f"x{column}" for column in range(matrix.shape[1])]
    if (ones := (matrix == 1).all(axis=0)).any():
        names[ones.argmax()] = "Intercept"
    return pd.DataFrame(matrix, columns=names)


def _per_image(name: str, given: Any, table: pd.DataFrame, found: Match, images: Images) -> Any:
    """What was taken from the table follows its rows to their images."""
    if isinstance(given, str):
        return table[given].to_numpy()[found.rows]
    values = np.asarray(given)
    if not values.ndim:
        return np.broadcast_to(values, len(images))
    if values.shape == (len(table),):
        same_rows = isinstance(given, pd.Series) and given.index.equals(table.index)
        labelled = same_rows and not isinstance(table.index, pd.RangeIndex)
        if labelled or _columns_equal_to(values, table):
            return values[found.rows]
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        return values[match_rows(given.to_frame(name), images.subjects, [name]).rows]
    if values.shape != (len(images),):
        raise InputError(
            f"{name} must name a column, or have a value for each of {len(images)} images."
        )
    return values


def _columns_equal_to(given: Any, table: pd.DataFrame) -> list[Any]:
    if np.shape(given) != (len(table),):
        return []
    values = pd.Series(np.asarray(given), table.index, object)
    return [name for name, column in table.items() if values.equals(column.astype(object))]


def _pairing(
    images: Images, rows: pd.DataFrame, found: Match, lacking: pd.DataFrame
) -> pd.DataFrame:
    pairing = pd.DataFrame({"image": images.subjects, "row": np.add(found.rows, 1)})
    shown = dict(labelled_columns(rows))
    for label in found.columns:
        heading = f"table {label}" if label in ("image", "row", "missing") else label
        pairing[heading] = shown[label].astype(str)
    names = lacking.columns.to_numpy()
    pairing["missing"] = [", ".join(dict.fromkeys(names[row])) for row in lacking.to_numpy(bool)]
    return pairing


def _note(formula: Any, found: Match, table: pd.DataFrame) -> str:
    if not isinstance(formula, str) and not found.columns:
        return Design.note
    source = formula.strip() if isinstance(formula, str) else "a matrix"
    note = f"{source}; rows matched by {' and '.join(found.columns) or 'order'}"
    spare = np.setdiff1d(np.arange(len(table)), found.rows)
    if not len(spare):
        return note
    labels = dict(labelled_columns(table))[found.identifier or found.columns[0]][spare]
    return f"{note}; {len(spare)} rows have no image: {listed(labels.unique())}"
