"""A model fitted under a hypothesis at some pixels, and its statistic when people's residuals flip.

The residuals are those of the restricted model (Freedman and Lane 1983), so the data are one more
replicate: that in which no sign changes. With symmetric noise and no other terms the test is exact.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from freq.inference.critical import FEWEST_DEGREES_OF_FREEDOM
from freq.inference.signflip import flipped_wald, variance_pull
from freq.linalg.blocks import whitening
from freq.types import Array

_EXACT_FIT = 1e-12  # the share of the residuals' squares that is only rounding
_LEAST_SHARE = 1e-6  # of those squares, that single precision can tell from none


class Equations(NamedTuple):
    """A model's estimating equations and a hypothesis, both linear around some parameters.

    Attributes
    ----------
    scores : (term, pixel, person)
    information : (term, term, pixel, person)
    rows : (contrast, term, pixel)
        The hypothesis's derivatives. Here and above, one pixel may stand for all.
    gaps : (contrast, pixel)
        How far the hypothesis is from holding.
    counts : (pixel,)
        The people with data.
    squares : (pixel,), optional
        The sum of the weighted squared residuals, if each person has only one.
    """

    scores: Array
    information: Array
    rows: Array
    gaps: Array
    counts: Array
    squares: Array | None


class Restricted:
    """The root of an F statistic at each pixel, which for one contrast is t with its sign.

    With `squares` it is that of least squares, which has the most degrees of freedom. The flips
    keep each person's own variance, so the variances need not be equal. Otherwise each replicate
    has a sandwich variance of its own.

    Attributes
    ----------
    effect : (contrast, pixel)
        The hypothesis's gaps at the unrestricted estimate.
    score : (pixel,)
        Rao's statistic, for a model whose noise is as large as its weights say.
    dispersion : (pixel,)
        How much larger than that the restricted model's noise is.
    metric : (contrast, contrast, pixel)
        From an effect to standard errors.
    dof : (pixel,)
    carriers : (pixel,)
        How many equal people would share the information on the hypothesis as evenly.
    regular, exact : (pixel,)
        Whether there is a statistic, and whether the unrestricted model leaves no residual.
    """

    def __init__(self, equations: Equations) -> None:
        scores, information, rows, gaps, counts, squares = equations
        self.rank = len(gaps)
        white, identified = whitening(information.sum(axis=3))
        slopes = np.einsum("ktj,stj->ksj", rows, white)
        standard, distinct = whitening(np.einsum("ksj,lsj->klj", slopes, slopes))
        directions = _times(standard, slopes)  # orthonormal, among the whitened terms

        total = _times(white, scores.sum(axis=2))
        self.effect = gaps + _times(slopes, total)
        distance = _times(standard, self.effect)
        self.score = (distance**2).sum(axis=0)
        step = total - _times(directions.swapaxes(0, 1), distance)
        moved = np.einsum("stjn,tj->sjn", information, _times(white.swapaxes(0, 1), step))
        shift = _each(white, scores - moved)
        top = _each(directions, shift)

        tested = _times(directions, white)
        drag = np.einsum("ksj,stjn->ktjn", tested, information)
        shares = np.einsum("ktjn,ktj->jn", drag, tested)
        self.carriers = np.broadcast_to(self.rank**2 / (shares**2).sum(axis=1), counts.shape)

        self._pull: Array | None = None
        if squares is None:
            drag = np.einsum("ktjn,stj->ksjn", drag, white)
            before = (top**2).sum(axis=(0, 2))
            after = ((top - np.einsum("ksjn,sj->kjn", drag, shift.sum(axis=2))) ** 2).sum((0, 2))
            self.dof = np.maximum(np.minimum(self.carriers, counts) - self.rank, 1)
            self.dispersion = before / self.rank
            variance = after / self.dof * self.carriers / self.rank
            self._factor = self.dof / self.carriers / self.rank
            unit, varied = whitening(np.einsum("kjn,ljn->klj", top, top))
            size = np.sqrt(before)[:, None]
            top = _each(unit, top)
            shift = shift / size
            self._pull = variance_pull(top, np.einsum("klj,lsjn->ksjn", unit, drag) * size, shift)
        else:
            after = squares - (total**2).sum(axis=0)
            before = after + self.score
            self.dof = np.maximum(counts - len(scores), 1)
            self.dispersion = before / counts
            variance = after / self.dof
            self._factor = self.dof / self.rank
            varied = before > _EXACT_FIT * squares
            top = top / np.sqrt(before)[:, None]
            shift = shift / np.sqrt(before)[:, None]
        enough = counts >= FEWEST_DEGREES_OF_FREEDOM + (1 if squares is None else len(scores))
        self.regular = identified & distinct & varied & enough
        self.exact = after <= _EXACT_FIT * before
        self.metric = standard / np.sqrt(np.maximum(variance, _LEAST_SHARE * self.dispersion))
        self._top = top.astype(np.float32)
        self._shift = shift.astype(np.float32)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in (self._top, self._shift, self._pull) if part is not None)

    def nominal_p(self) -> Array:
        """Of the data's statistic, by the F distribution."""
        f = (_times(self.metric, self.effect) ** 2).sum(axis=0) / self.rank
        return special.fdtrc(self.rank, self.dof, f)

    def flipped(self, signs: Array, pixels: slice, dof: float) -> Array:
        """Shape (pixel, replicate), for `signs` (person, replicate) in single precision.

        A pixel with other degrees of freedom than `dof` gets the value that is as rare.
        """
        top = self._top[:, pixels]
        shift = self._shift[:, pixels]
        change = top @ signs
        if self._pull is None:
            ratio = _sum_of_squares(shift @ signs)
            np.subtract(1, ratio, out=ratio)
            np.maximum(ratio, _LEAST_SHARE, out=ratio)
            np.divide(_sum_of_squares(change), ratio, out=ratio)
        else:
            ratio = flipped_wald(top, shift, self._pull[..., pixels, :], signs)
        ratio *= self._factor[pixels, None].astype(np.float32)

        own = self.dof[pixels]
        if (other := np.flatnonzero(own != dof)).size:
            ratio[other] = _as_rare(ratio[other], self.rank, own[other, None], dof)
        root = np.sqrt(ratio, out=ratio)
        return np.copysign(root, change[0], out=root) if self.rank == 1 else root


def _as_rare(f: Array, rank: int, own: Array, dof: float) -> Array:
    """By Bartlett's approximation to the tail of F."""
    exponent = (own + rank / 2 - 1) / (dof + rank / 2 - 1)
    logs = np.log1p(f * (rank / own).astype(np.float32)) * exponent.astype(np.float32)
    return np.expm1(np.minimum(logs, -np.log(_LEAST_SHARE), dtype=np.float32)) * (dof / rank)


def _sum_of_squares(parts: Array) -> Array:
    return np.square(parts[0]) if len(parts) == 1 else np.einsum("tjb,tjb->jb", parts, parts)


def _times(matrices: Array, right: Array) -> Array:
    """Matrices (row, column, pixel) times vectors (column, pixel), or matrices."""
    return np.einsum("stj,t...j->s...j", matrices, right)


def _each(matrices: Array, vectors: Array) -> Array:
    """Matrices (row, column, pixel) times each person's vector (column, pixel, person)."""
    return np.einsum("stj,tjn->sjn", matrices, vectors)
