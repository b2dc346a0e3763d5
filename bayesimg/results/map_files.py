"""Maps of several terms as files, and their names."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from bayesimg.geometry.domain import Domain
from bayesimg.io import maps
from bayesimg.io.tables import write_table

_MOST_BYTES = 200  # of a term in a file's name, which may have 255


def write_maps(
    images: Mapping[str, xr.DataArray],
    domain: Domain,
    terms: Sequence[str],
    folder: Path,
    table: str,
) -> None:
    """A file for each map and term that it has; or if the input was a table, a column of one."""
    if placement := domain.placement:
        for name, image in _by_term(images, terms).items():
            maps.write(folder, name, image.to_numpy(), placement)
    else:
        write_table(as_table(images, domain, terms), folder / f"{table}.csv")


def _by_term(images: Mapping[str, xr.DataArray], terms: Sequence[str]) -> dict[str, xr.DataArray]:
    each = {name: image for name, image in images.items() if "term" not in image.dims}
    for term, prefix in prefixes(terms).items():
        for name, image in images.items():
            if "term" in image.dims and term in image.indexes["term"]:
                each[prefix + name] = image.sel(term=term)
    return each


def as_table(
    images: Mapping[str, xr.DataArray], domain: Domain, terms: Sequence[str]
) -> pd.DataFrame:
    """Every row of the input keeps its place, also one that was left out."""
    images = _by_term(images, terms)
    on_grid = domain.locations is None
    columns = {n: domain.flatten(a) if on_grid else a.to_numpy() for n, a in images.items()}
    points = domain.points if on_grid else domain.locations
    places = pd.DataFrame(points, columns=[*domain.axis_names])
    return pd.concat([places, pd.DataFrame(columns)], axis=1)


def prefixes(terms: Sequence[str]) -> dict[str, str]:
    """Of each term's files; distinct even on a disk that ignores case."""
    if tuple(terms) in (("Intercept",), ("surface",)):
        return {terms[0]: ""}
    slugs = [slug(term) or "term" for term in terms]
    clash = len({each.lower() for each in slugs}) < len(slugs)
    numbered = enumerate(zip(terms, slugs, strict=True))
    return {term: f"{place}_{name}_" if clash else f"{name}_" for place, (term, name) in numbered}


def slug(name: str) -> str:
    words = re.sub(r"\W+", "_", name).strip("_")[:80]
    return words.encode()[:_MOST_BYTES].decode(errors="ignore")
