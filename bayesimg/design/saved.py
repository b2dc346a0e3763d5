"""Designs as plain trees, and back."""

import pandas as pd

from bayesimg.design.matrix import Design
from bayesimg.io.trees import Tree


def pack_design(design: Design) -> Tree:
    tree = {name: getattr(design, name) for name in ("matrix", "terms", "note", "formula")}
    if design.table is not None:
        tree["columns"] = [_pack_column(column) for _, column in design.table.items()]
    if design.pairing is not None:
        tree["pairing"] = [_pack_column(column) for _, column in design.pairing.items()]
    if design.people is not None:
        tree["people"] = design.people
    return tree


def unpack_design(tree: Tree) -> Design:
    table = pairing = None
    if "columns" in tree:
        table = pd.DataFrame(_unpack_columns(tree["columns"]), pd.RangeIndex(len(tree["matrix"])))
    if "pairing" in tree:
        pairing = pd.DataFrame(_unpack_columns(tree["pairing"]))
    people = tree.get("people")
    return Design(
        tree["matrix"], tree["terms"], tree["note"], tree["formula"], table, pairing, people
    )


def _unpack_columns(columns: list[Tree]) -> dict[str, pd.Series]:
    return {column["name"]: _unpack_column(column) for column in columns}


def _pack_column(column: pd.Series) -> Tree:
    tree = {"name": column.name, "values": column.tolist(), "text": column.dtype == object}
    if isinstance(column.dtype, pd.CategoricalDtype):
        tree |= {"categories": column.cat.categories.tolist(), "ordered": column.cat.ordered}
    return tree


def _unpack_column(tree: Tree) -> pd.Series:
    if "categories" in tree:
        return pd.Series(pd.Categorical(tree["values"], tree["categories"], tree["ordered"]))
    return pd.Series(tree["values"], dtype=object if tree["text"] else None)
