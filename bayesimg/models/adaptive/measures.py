"""Which subject and visit each image is, and the trials or exposure behind its counts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesimg._errors import InputError, listed
from bayesimg.geometry.images import Images
from bayesimg.io.numbers import read_numbers
from freq.adaptive.families import LINKS
from freq.inference.critical import FEWEST_DEGREES_OF_FREEDOM
from freq.types import Array


class Measures(NamedTuple):
    """`layout` has the image of each (visit, subject), or -1; `sizes` are trials or exposures."""

    layout: Array
    subjects: list[Any]
    sizes: Array


def read_measures(images: Images, extras: pd.DataFrame, family: str, terms: int) -> Measures:
    layout, subjects = np.arange(len(images))[None], list(images.subjects)
    if "groups" in extras:
        layout, subjects = _arrange(extras["groups"], extras.get("visits"), images.subjects)
    sizes = np.ones(len(subjects))
    if family in LINKS:
        given = extras.get("trials", extras.get("exposure", pd.Series(sizes)))
        sizes = _check_counts(images, family, given)
    fewest = (layout >= 0).sum(axis=1).min()
    if fewest < (needed := terms + FEWEST_DEGREES_OF_FREEDOM + len(layout) - 1):
        raise InputError(
            f"Too few subjects: {fewest}{' at one visit' * ('groups' in extras)}, where this "
            f"model takes {needed}. Add subjects, or use fewer terms or visits."
        )
    return Measures(layout, subjects, sizes)


def _arrange(
    groups: pd.Series, visits: pd.Series | None, names: Sequence[Any]
) -> tuple[Array, list[Any]]:
    subject, labels = pd.factorize(groups)
    if visits is None:
        if np.ptp(np.bincount(subject)):
            raise InputError(
                "The subjects have unequal numbers of images, so their order does not say which "
                "visit each is. Name the column that does, with visits=."
            )
        visits = pd.Series(subject).groupby(subject).cumcount()
    visit, kinds = pd.factorize(visits)
    layout = np.full((len(kinds), len(labels)), -1)
    layout[visit, subject] = np.arange(len(names))
    if twice := [names[i] for i in np.setdiff1d(np.arange(len(names)), layout)]:
        raise InputError(f"{listed(twice)} has the subject and visit of another image. Correct it.")
    return layout, labels.tolist()


def _check_counts(images: Images, family: str, given: pd.Series) -> Array:
    """The trials or exposures, if the images hold counts that agree with them."""
    binomial = family == "binomial"
    name = "trials" if binomial else "exposure"
    sizes = read_numbers(given.rename(name)).to_numpy(copy=True)
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        raise InputError(f"{name} must be positive; got {listed(sizes[~(sizes > 0)])}.")
    for subject, image, size in zip(images.subjects, images.values, sizes, strict=True):
        if (bad := (image < 0) | (binomial & (image > size))).any():
            wanted = f"from 0 to trials={size:g}" if binomial else "of 0 or more"
            raise InputError(
                f"Image {subject} has the value {image[bad][0]:g}, but the {family} family takes "
                f"counts {wanted}. Correct it, or use family='gaussian'."
            )
    return sizes
