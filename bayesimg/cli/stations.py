"""Tables of stations or points, whose own columns go with their rows into the results."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayesimg.design.covariates import check_columns
from bayesimg.io.tables import read_with_copy
from bayesimg.mapping.points import out_of_the_way
from bayesimg.models.thin_plate.fit import ThinPlateFit

ROW = "row"
_ID_NAME = re.compile(r"(?i)(.*[\W_])?(id|code|station|stn|site|gauge|well)([\W_]?(id|no|code))?")


@dataclass(frozen=True, eq=False)
class Sheet:
    """A file's `numbers`, and its `text` to write out again. Both have the same rows and columns.

    Rows are labelled by their number, from 1, and by the column `key` if there is one.
    """

    numbers: pd.DataFrame
    text: pd.DataFrame
    key: str | None

    @classmethod
    def read(
        cls,
        path: Path,
        encoding: str | None,
        sheet: str | None,
        decimal: str | None,
        key: str | None,
        used: Sequence[str],
    ) -> Sheet:
        """Without a `key`, one is sought among the columns that are not `used`."""
        numbers, text = read_with_copy(path, encoding, sheet, decimal)
        if key is None:
            key = _find_key(numbers.loc[:, ~numbers.columns.isin(used)])
        else:
            check_columns(numbers, [key])
        index: pd.Index = pd.RangeIndex(1, len(numbers) + 1)  # as people count rows
        if key is not None and key != ROW:
            index = pd.MultiIndex.from_arrays([index, text[key].astype(str)], names=[ROW, key])
        return cls(numbers.set_axis(index), text.reset_index(drop=True), key)

    def beside(
        self, name: str, table: pd.DataFrame, fit: ThinPlateFit, used: Sequence[str]
    ) -> pd.DataFrame:
        """A table of results with, if its rows are stations, the columns that are not `used`."""
        own = self.text.loc[:, ~self.text.columns.isin(used)]
        if name == "regions_clusters" and self.key is not None:
            places = fit.sites.iloc[:, : fit.model.coords.shape[1]]
            placed = np.flatnonzero(fit.sites["value"].notna())
            peaks = KDTree(fit.model.coords).query(table[places.columns].to_numpy(float))[1]
            own = self.text[[self.key]].iloc[placed[peaks]]
        elif name not in ("sites", "maps"):
            return table
        elif name == "sites":  # whose key goes with the other columns, after the results
            table = fit.sites.reset_index(drop=True)
            table.insert(0, ROW, table.index + 1, allow_duplicates=True)
        return pd.concat([table, out_of_the_way(own, table.columns).set_axis(table.index)], axis=1)


def _find_key(table: pd.DataFrame) -> str | None:
    """The first column that is named as an ID; or else the first of text that mostly differs."""
    table = table.loc[:, ~table.columns.duplicated(keep=False)]
    named = [name for name in table.columns if _ID_NAME.fullmatch(name)]
    texts = [n for n, c in table.items() if c.dtype.kind == "O" and 2 * c.nunique() > len(c)]
    return next((str(name) for name in [*named, *texts] if name), None)
