"""Designs as plain trees, and back."""

import pandas as pd

from bayesimg.io.saved.inputs import Tree
from bayesimg.models.design import Design


def pack(design: Design) -> Tree:
    tree = {name: getattr(design, name) for name in ("matrix", "terms", "note", "formula")}
    if design.table is not None:
        tree["columns"] = [_pack_column(column) for _, column in design.table.items()]
    return tree


def unpack(tree: Tree) -> Design:
    table = None
    if "columns" in tree:
        columns = {column["name"]: _unpack_column(column) for column in tree["columns"]}
        table = pd.DataFrame(columns, pd.RangeIndex(len(tree["matrix"])))
    return Design(tree["matrix"], tree["terms"], tree["note"], tree["formula"], table)


def _pack_column(column: pd.Series) -> Tree:
    tree = {"name": column.name, "values": column.tolist(), "text": column.dtype == object}
    if isinstance(column.dtype, pd.CategoricalDtype):
        tree |= {"categories": column.cat.categories.tolist(), "ordered": column.cat.ordered}
    return tree


def _unpack_column(tree: Tree) -> pd.Series:
    if "categories" in tree:
        return pd.Series(pd.Categorical(tree["values"], tree["categories"], tree["ordered"]))
    return pd.Series(tree["values"], dtype=object if tree["text"] else None)
