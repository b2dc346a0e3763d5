"""Which subject and visit each image is, and the trials or exposure behind its counts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesimg._errors import InputError, listed
from bayesimg.geometry.images import Images
from bayesimg.io.numbers import read_numbers
from freq.types import Array


def arrange(
    groups: pd.Series, visits: pd.Series | None, names: Sequence[Any]
) -> tuple[Array, list[Any]]:
    """The image of each (visit, subject), -1 if there is none; and the subjects' labels."""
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


def check_counts(images: Images, family: str, given: pd.Series) -> Array:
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
