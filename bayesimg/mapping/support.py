"""How far a prediction reaches beyond what the stations have seen."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayesimg.geometry.frame import Longitude
from bayesimg.geometry.sphere import RADIUS, Globe
from bayesimg.io.site_covariates import new_design
from bayesimg.mapping.ground import Ground
from freq.types import Array

_EARTH = 6371.0088  # its mean radius, in km
# A gap is wider than twice the distance within which 95% of stations have a neighbour. Among
# stations placed at random, 0.05 ** 4 of the area lies in one.
_USUAL = 0.95
_GAP = 2


class Support(NamedTuple):
    """Each point's `distance` to the nearest station, and the points that each of the `doubts` has.

    `unit` follows a distance in a sentence, and the stations are at most about `span` apart.
    """

    distance: Array
    unit: str
    span: float
    doubts: dict[str, Array]

    @property
    def extrapolated(self) -> Array:
        return np.max(list(self.doubts.values()), axis=0)

    @property
    def columns(self) -> dict[str, Array]:
        return {"distance": self.distance, "extrapolated": self.extrapolated.astype(float)}

    def description(self, what: str) -> str:
        """`what` the points are called, in the plural."""
        if not self.extrapolated.any():
            return "none"
        counts = [f"{each.sum():,} {why}" for why, each in self.doubts.items() if each.any()]
        return (
            f"{self.extrapolated.sum():,} of {len(self.distance):,} {what} ({'; '.join(counts)}), "
            f"up to {self.distance.max():.4g}{self.unit} from the nearest station"
        )


def support_of(points: Array, covariates: pd.DataFrame | None, ground: Ground) -> Support:
    inward: Callable[[Array], Array] = ground.frame.inward
    if ground.geographic:
        inward = Globe(Longitude(ground.east, 0)).inward
    measure = _kilometres if ground.geographic else np.asarray
    unit = " km" if ground.geographic else ""

    tree = KDTree(np.unique(inward(ground.stations), axis=0))
    distance = measure(tree.query(inward(points))[0])
    gap = _GAP * np.quantile(measure(tree.query(tree.data, [2])[0]), _USUAL)
    doubts = {
        "outside the stations' hull": ~_in_hull(points, ground),
        f"over {gap:.4g}{unit} from a station": distance > gap,
    }
    if (own := ground.sites.covariates) is not None:
        design = new_design(covariates, own, {len(points)})
        beyond = (design < own.design.min(axis=0)) | (design > own.design.max(axis=0))
        for name, each in zip(own.names, beyond.T, strict=True):
            doubts[f"beyond the stations' range of {name}"] = each
    span = float(measure(np.linalg.norm(tree.maxes - tree.mins)))
    return Support(distance, unit, span, doubts)


def _kilometres(chords: Any) -> Array:
    return 2 * _EARTH * np.arcsin(np.minimum(chords / (2 * RADIUS), 1))


def _in_hull(points: Array, ground: Ground) -> Array:
    joined = ground.frame.joined(points)
    if joined.shape[1] > 1:
        return ground.frame.in_hull(ground.stations, joined)
    low, high = ground.frame.bounds(ground.stations)
    return ((joined >= low) & (joined <= high))[:, 0]
