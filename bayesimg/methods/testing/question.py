"""What a test is asked, checked; and what a model must offer to answer it."""

from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayesimg._errors import InputError, check_choice, check_count, check_draws, real_array
from bayesimg.design.hypotheses import Hypothesis, parse_hypothesis
from bayesimg.geometry.neighbours import CONNECTIVITIES
from bayesimg.methods.testing.corrections import CORRECTIONS, Resampling
from bayesimg.results.view import View
from freq.inference.fields import Scale
from freq.types import Array

SIDES = {"two-sided": 0, "greater": 1, "less": -1}


class Settings(NamedTuple):
    """The arguments of `fit.test` that do not depend on the model."""

    correction: str = "sign-flip"
    alpha: float = 0.05
    draws: int = 1000
    seed: int = 0
    alternative: str = "two-sided"
    threshold: float = 0.001
    scale: int | None = None
    connectivity: str = "auto"

    @property
    def contact(self) -> str:
        """What pixels must share. Faces are nilearn's rule, and keep more clusters apart."""
        method = CORRECTIONS[self.correction]
        usual = "faces" if isinstance(method, Resampling) and method.joins else "corners"
        return usual if self.connectivity == "auto" else self.connectivity

    def check(self) -> None:
        method = CORRECTIONS[check_choice("correction", self.correction, CORRECTIONS)]
        if not isinstance(self.alpha, Real) or not 0 < self.alpha < 1:
            raise InputError(f"alpha must lie between 0 and 1, such as 0.05; got {self.alpha!r}.")
        check_choice("alternative", self.alternative, SIDES)
        check_choice("connectivity", self.connectivity, ("auto", *CONNECTIVITIES))
        if not isinstance(self.threshold, Real) or not 0 < self.threshold < 0.5:
            raise InputError(
                "The threshold that forms clusters is an uncorrected p-value below 0.5, such as "
                f"0.001, and not a t; got {self.threshold!r}."
            )
        if self.scale is not None:
            check_count("scale", self.scale, 0)
        if isinstance(method, Resampling):
            check_count("seed", self.seed, 0)
            check_draws(self.draws, 1 - self.alpha)


class Question(NamedTuple):
    """That each part of the `hypothesis` equals its `null`."""

    hypothesis: Hypothesis
    null: Array

    def __str__(self) -> str:
        pairs = zip(self.hypothesis.names, self.null, strict=True)
        return ", ".join(f"{name} = {value:g}" for name, value in pairs)


class Wald(NamedTuple):
    """Each pixel's statistic, NaN if it has none; the `signs` of its effects; and how many
    `subjects` its degrees of freedom come from.

    `influence` gives that of the people on the effects, (pixel, contrast, person), at the pixels
    where it is `known`. `reach` is how far away data have a say, and `how` says so in words. No
    p-value is to be below `least_p`.
    """

    statistic: Array
    signs: Array
    subjects: Array
    known: Array
    influence: Callable[[], Array]
    reach: float
    how: str
    least_p: Array | None = None


class Pyramid(NamedTuple):
    """The arguments of `Fields`, and the weight of each image."""

    scales: Sequence[Scale]
    allowed: Array
    exact: bool
    image_weights: Array


class Examiner(Protocol):
    """A model's side of one test of a `view`.

    `subjects` names the images that a pyramid weights. The pixels that are not `expected` to be
    tested have been warned of already.
    """

    expected: Array

    @property
    def subjects(self) -> Iterable[Any]: ...

    @property
    def view(self) -> View: ...

    def wald(self) -> Wald: ...

    def pyramid(self, smooths: bool) -> Pyramid: ...


def question_of(
    contrasts: tuple[Any, ...], null: Any, own: Hypothesis, terms: Sequence[str], constant: Array
) -> Question:
    """Without `contrasts`, a fit's `own` terms, less the `constant` ones if there are others."""
    if contrasts:
        hypothesis = parse_hypothesis(contrasts, terms)
    else:
        kept = np.flatnonzero(np.array(own.parts)[:, ~constant].any(axis=1)).tolist() or [0]
        hypothesis = Hypothesis([own.names[t] for t in kept], [own.parts[t] for t in kept])
    rank = len(hypothesis.names)
    null = real_array("null", null)
    if null.shape not in ((), (rank,)) or not np.isfinite(null).all():
        raise InputError(f"null must be one number, or one for each of {rank} contrasts.")
    rows = hypothesis.rows
    if rank > len(terms) or (rows is not None and np.linalg.matrix_rank(rows) < rank):
        names = ", ".join(hypothesis.names)
        raise InputError(f"One of {names} follows from the others. Leave it out.")
    return Question(hypothesis, np.broadcast_to(null, rank))
