"""Which subject and visit each image is, and the trials or exposure behind its counts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesimg._errors import InputError, listed
from bayesimg.geometry.images import Images
from bayesimg.io.numbers import read_numbers
from freq.adaptive.families import LINKS
from freq.adaptive.unstructured import fewest_subjects
from freq.people import People
from freq.types import Array

COVARIANCES = ("auto", "unstructured", "exchangeable")


class Measures(NamedTuple):
    """`layout` has the image of each (visit, subject), or -1; `sizes` are trials or exposures.

    If a subject's images are `exchangeable`, their order in the layout means nothing.
    """

    layout: Array
    subjects: list[Any]
    sizes: Array
    exchangeable: bool = False

    @property
    def people(self) -> People:
        visit, subject = np.nonzero(self.layout >= 0)
        return People(subject[np.argsort(self.layout[visit, subject])])

    @property
    def arrangement(self) -> Array:
        """The images as the noise model takes them: in the layout, or in one row."""
        return np.arange(self.layout.max() + 1)[None] if self.exchangeable else self.layout

    @property
    def summary(self) -> str:
        subjects = f"{len(self.subjects)} subjects"
        visits = len(self.layout)
        if not self.exchangeable:
            return subjects + f" at {visits} visits" * (visits > 1)
        fewest = self.people.sizes.min()
        return f"{subjects} with {f'{fewest} to ' * int(fewest < visits)}{visits} images each"


def read_measures(
    images: Images, extras: pd.DataFrame, family: str, terms: int, covariance: str
) -> Measures:
    layout, subjects = np.arange(len(images))[None], list(images.subjects)
    exchangeable = False
    if "groups" in extras:
        owners, labels = pd.factorize(extras["groups"])
        subjects = labels.tolist()
        layout = _by_visit(owners, extras.get("visits"), images.subjects)
        obstacle = _against_unstructured(layout, "visits" in extras, terms)
        if obstacle and covariance == "unstructured":
            raise InputError(f"{obstacle}, or leave covariance out.")
        exchangeable = len(subjects) < len(images) and (
            bool(obstacle) or covariance == "exchangeable"
        )
        if obstacle or exchangeable:
            layout = _by_visit(owners, None, images.subjects)
    sizes = np.ones(len(subjects))
    if family in LINKS:
        given = extras.get("trials", extras.get("exposure", pd.Series(sizes)))
        sizes = _check_counts(images, family, given)
    if len(subjects) < fewest_subjects(terms):
        raise InputError(
            f"Too few subjects: {len(subjects)}, where this model takes {fewest_subjects(terms)}. "
            "Add subjects, or use fewer terms."
            + " With groups, the formula needs no term for each person."
            * ("groups" in extras)
        )
    return Measures(layout, subjects, sizes, exchangeable)


def has_dispersion(family: str, values: Array, sizes: Array) -> bool:
    """Counts have one, unless they are binary: then the mean decides the variance."""
    if family == "binomial" and (sizes == 1).all():
        return any(((image > 0) & (image < 1)).any() for image in values)
    return family in LINKS


def _against_unstructured(layout: Array, named: bool, terms: int) -> str | None:
    """Why the visits cannot have a covariance of any form, with a remedy."""
    attended = layout >= 0
    if not named and not attended.all():
        return (
            "The subjects have unequal numbers of images, so their order does not say which "
            "visit each is. Name the column that does, with visits="
        )
    fewest = attended.sum(axis=1).min()
    if fewest < (needed := fewest_subjects(terms, len(layout))):
        return (
            f"Too few subjects: {fewest} at one visit, where an unstructured covariance takes "
            f"{needed}. Use fewer terms or visits"
        )
    return None


def _by_visit(owners: Array, visits: pd.Series | None, names: Sequence[Any]) -> Array:
    """Without `visits`, each subject's images come in their order."""
    if visits is None:
        visits = pd.Series(owners).groupby(owners).cumcount()
    visit, kinds = pd.factorize(visits)
    layout = np.full((len(kinds), owners.max() + 1), -1)
    layout[visit, owners] = np.arange(len(names))
    if twice := [names[i] for i in np.setdiff1d(np.arange(len(names)), layout)]:
        raise InputError(
            f"{listed(twice)} has the subject and visit of another image. Correct it; or if a "
            "visit has several images, leave visits out."
        )
    return layout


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
