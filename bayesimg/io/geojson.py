"""The area that the polygons of a GeoJSON file or object cover."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely.geometry import shape

from bayesimg._errors import InputError, listed, warn
from bayesimg.io.crs import parse_crs
from bayesimg.io.drivers import head_of

_CONVERT = "Convert it to GeoJSON, as with 'ogr2ogr boundary.geojson FILE'."
_OTHER_VECTORS = (".shp", ".shx", ".dbf", ".kml", ".kmz", ".gml", ".fgb", ".zip", ".topojson")
_MEMBERS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
_SHAPES = ("Point", "LineString", "Polygon")
_TYPES = ("Feature", *_MEMBERS, *_SHAPES, *(f"Multi{each}" for each in _SHAPES))


class Area(NamedTuple):
    """A valid Shapely geometry, and the `crs` that its source names, or None."""

    polygons: Any
    crs: Any


def is_geojson(path: Path) -> bool:
    """Whether a file is meant as GeoJSON; other formats of polygons are refused."""
    suffix = path.suffix.lower()
    if suffix in _OTHER_VECTORS:
        raise InputError(f"{path} is in a format that is not read. {_CONVERT}")
    return suffix in (".geojson", ".json") or head_of(path).lstrip().startswith(b"{")


def read_area(path: Path) -> Area:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path and the working folder.")
    content = path.read_bytes()
    try:
        # Only the properties, which are not used, can hold text in a legacy encoding.
        tree = json.loads(content.decode(json.detect_encoding(content), "replace"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"Cannot read {path} as GeoJSON ({error}). {_CONVERT}") from None
    return area_of(tree, str(path))


def area_of(tree: Any, name: str) -> Area:
    """The union of all polygons, however they are nested and wound; their holes stay out."""
    try:
        nodes = list(_nodes(tree))
        geometries = [shape(node) for node in nodes if node["type"] in ("Polygon", "MultiPolygon")]
    except (
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
        shapely.errors.ShapelyError,
    ) as error:
        cause = f"it lacks a member {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{name} is not valid GeoJSON: {cause}. Export it again.") from None
    others = Counter(
        node["type"] for node in nodes if "coordinates" in node and "Polygon" not in node["type"]
    )
    found = listed(f"{count} {kind}" for kind, count in others.items())
    parts = shapely.get_parts(shapely.force_2d(geometries)) if geometries else np.zeros(0, object)
    if not np.isfinite(shapely.get_coordinates(parts)).all():
        raise InputError(f"{name} has a corner that is not finite. Correct or remove it.")
    # Each part by itself, since where two overlap is not a hole.
    polygons = shapely.union_all(
        shapely.make_valid(parts, method="structure", keep_collapsed=False)
    )
    if not polygons.area:
        raise InputError(
            f"{name} has no polygon with an area{found and f', only {found}'}. Give a Polygon or "
            "MultiPolygon, or features that have them."
        )
    if others:
        warn(f"Only the polygons of {name} make the boundary, and not its {found}.")
    return Area(polygons, _named_crs(nodes, name))


def _nodes(tree: Any) -> Iterator[Mapping[str, Any]]:
    if tree["type"] not in _TYPES:
        raise ValueError(f"it has the unknown type {tree['type']!r}")
    yield tree
    if tree["type"] == "Feature" and tree["geometry"] is not None:
        yield from _nodes(tree["geometry"])
    elif tree["type"] in _MEMBERS:
        for member in tree[_MEMBERS[tree["type"]]]:
            yield from _nodes(member)


def _named_crs(nodes: list[Mapping[str, Any]], name: str) -> Any:
    """By the member "crs" of the 2008 specification, which GDAL and QGIS still write."""
    texts = {_crs_text(node["crs"]) for node in nodes if node.get("crs")}
    remedy = "Name it as in urn:ogc:def:crs:EPSG::32633; a link is not followed."
    systems = [parse_crs(text, f"The CRS of {name}", remedy) for text in sorted(texts)]
    if any(each != systems[0] for each in systems):
        raise InputError(f"{name} names several CRSs: {listed(sorted(texts))}. Convert it to one.")
    return systems[0] if systems else None


def _crs_text(member: Any) -> str:
    properties = member.get("properties") if isinstance(member, Mapping) else None
    if not isinstance(properties, Mapping):
        return str(member)
    return str(
        next((properties[key] for key in ("name", "code", "urn") if key in properties), member)
    )
