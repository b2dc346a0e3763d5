"""Refusing designs in which images of one person would count as independent."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from bayesimg._errors import InputError, listed, warn
from bayesimg.design.matching.people import Repeats
from bayesimg.design.matrix import Design
from bayesimg.geometry.images import Images
from freq.types import Array

# With a term for each 2 or 3 images, sign flips find an effect in 10% to 57% of null studies;
# with 4 or more, in 2% to 12% (60 runs a design).
_SMALL_CELL = 3
_FEWEST_CELLS = 5
_ALIKE = 3.0  # standard errors
_CLEARLY_ALIKE = 4.5  # the same, where many columns may be tried
_PEOPLE_COMPARED = 200
_FEWEST_CENTRED = 3  # a smaller cohort's mean would take its images' own features with it
_PIXELS_COMPARED = 5000
_WHOLE_LEVERAGE = 1 - 1e-9  # but for rounding


def check_repeats(images: Images, repeats: Repeats | None, groups: Array | None = None) -> None:
    """Each person's images must lie in one of the `groups`; without any, each image is one."""
    if repeats is None:
        return
    people = _numbered(repeats.people)
    if repeats.cohorts is not None:
        cohorts = _numbered(repeats.cohorts)
        if not _resemble(images.values, people, cohorts):
            people = _numbered(list(zip(people, cohorts, strict=True)))
    units = pd.Series(np.arange(len(people)) if groups is None else groups)
    spread = units.groupby(people).nunique()
    if spread.max() == 1:
        return
    theirs = [images.subjects[i] for i in np.flatnonzero(people == spread.idxmax())]
    source = f"their {repeats.column!r}" if repeats.column else "their names"
    by_groups = _by_groups(repeats.column)
    raise InputError(
        f"Images {listed(theirs, 4)} are of one person, by {source}: the {len(people)} images are "
        f"of {len(spread)} people. Counting them as independent would give false findings. For "
        f"repeated measures, {by_groups}; or give one image a person, such as a mean or a "
        "difference. If they are independent after all, add independent=True (--independent)."
    )


def check_no_term_a_person(matrix: Array, subjects: Sequence[Hashable], grouped: bool) -> None:
    """However it is coded, such a term lets the design fit the mean of a few images exactly."""
    cells = _small_cells(matrix)
    if len(cells) < _FEWEST_CELLS or 2 * sum(map(len, cells)) < len(matrix):
        return
    remedy = "groups takes its place" if grouped else _by_groups(None)
    raise InputError(
        f"The design has a term for each of {len(cells)} small sets of images, such as "
        f"{listed(subjects[i] for i in min(cells))}, as with a term for each person. Their "
        f"residuals mirror each other, which would give false findings. Leave that term out: "
        f"{remedy}. Or give one image a person, such as a difference."
    )


def check_shared_terms(design: Design, people: Array, names: Sequence[Hashable]) -> None:
    """No term may rest on one subject, however many images that subject has."""
    norms = np.linalg.norm(design.matrix, axis=0)
    basis, root = np.linalg.qr(design.matrix / norms)
    for person, subject in enumerate(names):
        _, strength, axes = np.linalg.svd(basis[people == person], False)
        if strength[0] > _WHOLE_LEVERAGE:
            own = np.abs(np.linalg.solve(root, axes[0]))
            terms = np.array(design.terms)[own > 1e-6 * own.max()]
            raise InputError(
                f"The terms {listed(terms)} rest on the images of subject {subject} alone, so "
                "their variance between subjects cannot be estimated. Leave those terms out, or "
                "merge that subject's category with another."
            )


def warn_of_alike(values: Array, matrix: Array, columns: Sequence[tuple[str, pd.Series]]) -> None:
    """Where nothing says that a column holds people or families, the residuals can suggest it."""
    if not columns:
        return
    values = _thinned(values)
    values = np.where(np.isnan(values), np.nan_to_num(pd.DataFrame(values).mean()), values)
    residuals = values - matrix @ np.linalg.lstsq(matrix, values)[0]
    for label, column in columns:
        people = pd.factorize(column)[0]
        shown = np.flatnonzero((people >= 0) & (people < _PEOPLE_COMPARED))
        if _likeness(residuals[shown], people[shown], np.arange(len(shown))) > _CLEARLY_ALIKE:
            by_groups = _by_groups(label)
            warn(
                f"Images with the same {label!r} resemble each other. If they are of one person "
                f"or family, counting them as independent gives false findings: {by_groups}. "
                "Otherwise add it to the formula, or add independent=True (--independent)."
            )


def _by_groups(column: str | None) -> str:
    return f"add groups={column!r} (--groups {column})" if column else "add groups=... (--groups)"


def _small_cells(matrix: Array) -> set[tuple[int, ...]]:
    norms = np.linalg.norm(matrix, axis=0)
    left, strength, _ = np.linalg.svd(matrix / np.where(norms > 0, norms, 1), False)
    basis = left[:, strength > 1e-6 * strength[0]]
    leverage, cells = (basis**2).sum(axis=1), set()
    for image in np.flatnonzero((leverage > 1 / _SMALL_CELL - 1e-6) & (leverage < 1 - 1e-6)):
        hat = basis @ basis[image]
        hat[image] = np.inf
        nearest = np.argsort(-hat)
        for size in range(2, _SMALL_CELL + 1):
            cell = np.sort(nearest[:size])
            if (basis[cell].sum(axis=0) ** 2).sum() > size - 1e-6:
                cells.add(tuple(cell.tolist()))
                break
    return cells


def _numbered(labels: Sequence[Hashable]) -> Array:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels])


def _resemble(values: Array, people: Array, cohorts: Array) -> bool:
    """Whether images with one ID in two cohorts are more alike than others, as a person's are."""
    frame = pd.DataFrame(_thinned(values))
    large = np.bincount(cohorts).min() >= _FEWEST_CENTRED
    frame -= frame.groupby(cohorts).transform("mean") if large else frame.mean()
    return _likeness(frame.to_numpy(), people, cohorts) > _ALIKE


def _thinned(values: Array) -> Array:
    return values[:, :: values.shape[1] // _PIXELS_COMPARED + 1]


def _likeness(residuals: Array, people: Array, cohorts: Array) -> float:
    """By how many standard errors one person's images, in two cohorts, correlate above others'."""
    frame = pd.DataFrame(residuals)
    own = frame.sub(frame.mean(axis=1), axis=0).fillna(0).to_numpy()
    own = own / np.maximum(np.linalg.norm(own, axis=1, keepdims=True), np.finfo(float).tiny)
    across = cohorts[:, None] < cohorts
    correlations, same = (own @ own.T)[across], (people[:, None] == people)[across]
    if same.all() or not same.any():
        return np.inf if same.any() else 0.0
    # One pair a person, since the pairs among several runs are not independent.
    pairs = len(np.unique(people[np.nonzero(across)[0][same]]))
    excess = correlations[same].mean() - correlations[~same].mean()
    return float(excess * np.sqrt(pairs) / max(correlations[~same].std(), 1e-9))
