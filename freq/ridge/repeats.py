"""Values that repeat: rows that copy another row, and ties as in rain, counts or coarse rounding.

Both let a value be predicted without error from its neighbour, which misleads cross-validation.
"""

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from freq.scales import mad
from freq.types import Array

_SEARCHED = 12  # neighbours among which a copy is looked for
_SAME_SITE = 0.25  # of the usual distance to a different value
_BY_CHANCE = 1e-3  # ties less likely than this are copies
_RARE = 0.1  # a value that this share of rows has says nothing by its repeating
_TIE_NEIGHBOURS = 6
_COMMON = 1 / 3  # a value that this share of rows has is a tie wherever it is
_MANY_TIES = 0.2  # fewer hardly move a median
_STRAYS = 0.125  # share of the rows
_FEWEST_OTHERS = 4  # fewer have no scale of their own, and may all be faults


def find_copies(points: Array, values: Array) -> Array:
    """For each row, the first row that it is a copy of, or else itself.

    A copy has the same value at the same site, up to rounding. Where chance can explain such
    pairs, as it can in replicates of rounded values, all rows are taken to be measurements.
    """
    rows, values = np.arange(len(values)), _comparable(values)
    levels, level = np.unique(values, return_inverse=True)
    if len(levels) in (1, len(values)):
        return rows
    spread = points.std(axis=0)
    points = (points - points.mean(axis=0)) / np.where(spread > 0, spread, 1)
    _, first, same = np.unique(
        np.column_stack([points, level]), axis=0, return_index=True, return_inverse=True
    )
    same = same.ravel()
    points = points[first]
    values = values[first]
    level = level[first]
    distance, near = KDTree(points).query(points, min(_SEARCHED + 1, len(points)))
    differs = level[near] != level[:, None]
    to_other = np.where(differs & (distance > 0), distance, np.inf).min(axis=1)
    to_other = to_other[np.isfinite(to_other)]
    reach = _SAME_SITE * np.median(to_other) if to_other.size else 0
    together = distance <= reach

    group = _components(near, together & ~differs)
    leader = np.full(group.max() + 1, len(rows))
    np.minimum.at(leader, group, first)
    original = leader[group][same]
    if (original == rows).all():
        return rows

    # The chance that a second measurement repeats a value: as often as other sites have it.
    groups_at_level = np.bincount(level[np.unique(group, return_index=True)[1]])
    everywhere = (groups_at_level[level] - 1) / len(leader)
    nearby = (~differs & ~together).sum(axis=1) / np.maximum((~together).sum(axis=1), 1)
    chance = np.maximum(everywhere, nearby)
    # On a plateau close sites agree of themselves, so there only the very closest are evidence.
    apart = np.linalg.norm(points[same] - points[same[original]], axis=1)
    telling = (original != rows) & ((chance[same] < _RARE) | (apart <= reach / 20))
    repeats = np.bincount(same[telling], minlength=len(first))
    gaps = np.abs(values[near] - values[:, None])
    gaps = np.where(together & differs, gaps, 0).max(axis=1)
    return original if _beyond_chance(repeats, chance, gaps, np.diff(levels).min()) else rows


def find_ties(points: Array, values: Array) -> Array:
    """Which rows have a very common value, or that of most neighbours; none unless many do."""
    levels, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    none = np.zeros(len(values), bool)
    if len(levels) > (1 - _MANY_TIES / 2) * len(values) or len(values) <= _TIE_NEIGHBOURS:
        return none
    near = KDTree(points).query(points, range(2, _TIE_NEIGHBOURS + 2))[1]
    agreeing = (level[near] == level[:, None]).mean(axis=1)
    tied = (counts[level] >= _COMMON * len(values)) | (agreeing > 0.5)
    if tied.mean() < _MANY_TIES or (~tied).sum() < _FEWEST_OTHERS:
        return none
    # A few values here and there on a constant are outliers; a storm's lie together.
    constant = counts.max() > (1 - _STRAYS) * len(values)
    scattered = (~tied)[near[~tied]].mean() < 2 * _STRAYS
    return none if constant and scattered else tied


def error_scale(errors: Array, tied: Array | None = None) -> float:
    """The MAD of errors; among ties, which are predicted all but exactly, that of the others."""
    if tied is None or not tied.any():
        return mad(errors)
    return mad(np.r_[errors[~tied], -errors[~tied]])


def rounding_step(values: Array) -> float:
    """The step of values that take a few evenly spaced levels; zero for any others."""
    gaps = np.diff(np.unique(values))
    if len(gaps) < 2 or np.median(gaps) > 1.01 * gaps.min():
        return 0.0
    return float(gaps.min())


def _comparable(values: Array) -> Array:
    """In single precision where that loses nothing, since a copy may have passed through it."""
    precision = np.finfo(np.float32)
    size = np.abs(values)
    if size.max() < precision.max and precision.eps * np.median(size) < 1e-5 * mad(values):
        return values.astype(np.float32).astype(float)
    return values


def _components(near: Array, linked: Array) -> Array:
    pairs = (np.nonzero(linked)[0], near[linked])
    graph = sparse.coo_array((np.ones(linked.sum()), pairs), shape=(len(near),) * 2)
    return connected_components(graph, directed=False)[1]


def _beyond_chance(repeats: Array, chance: Array, gaps: Array, step: float) -> bool:
    """Whether the `repeats` of each value at its site are too many for independent measurements.

    `gaps` is how far another value at the site differs, or zero, and `step` the values' rounding.
    """
    differing = gaps > 0
    # Replicates that agree to a few steps often agree exactly.
    closeness = step / (2 * np.median(gaps[differing])) if differing.any() else 0.0
    for judged in (chance < _RARE, np.ones(len(chance), bool)):
        ties = int(repeats[judged].sum())
        if not ties:
            continue
        trials = (repeats + differing / 2)[judged]
        pairs = int(np.ceil(trials.sum()))
        rate = np.average(chance[judged], weights=trials)
        if pairs > 1.1 * ties:
            # One site agrees with itself more than with its neighbours, by an unknown amount.
            rate = min(2 * max(rate, closeness), 1)
        if special.bdtrc(ties - 1, pairs, rate) < _BY_CHANCE:
            return True
    return False
