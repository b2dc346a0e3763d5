"""Finding where smoothing has removed more from a map than its noise can explain."""

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from freq.spline.evidence import Mended, Smoothed
from freq.spline.pixelwise import Pixelwise, Unsmoothed
from freq.spline.sandwich import Linearisation, standard_error
from freq.spline.studentised import Studentised
from freq.types import Array

TOLERABLE_BIAS = 0.5  # standard errors
_POOLINGS = (0, 1, 3)  # how many local means are taken, to see detail of several sizes
_FALSE_ALARMS = 0.01  # over a whole map, by Bonferroni's bound
_FALSE_ALARMS_IF_SMOOTH = 0.25  # which is then far from tight
_FLANK = 0.45  # share of the threshold down to which a finding is followed
_MARGIN = 2  # rings of neighbours around that
_LEAK_STEPS = 5
_REPLICATES = 40  # enough for a standard error


def replicates(influence: Array, count: int) -> Array:
    """At most `count` sums of the people's influences, with the same expected sum of squares.

    People are dealt out by the size of their influence, so that their order does not matter.
    """
    people = influence.shape[1]
    if people <= count:
        return influence
    rank = np.argsort(np.argsort(np.einsum("jg,jg->g", influence, influence), stable=True))
    # The influences sum to nothing, which takes one degree of freedom from however many there are.
    gain = np.sqrt((1 - 1 / people) / (1 - 1 / count))
    return influence @ (gain * (rank[:, None] % count == np.arange(count)))


class Detector:
    """Judges a gap between two estimates of a map by the people's `influence` on it.

    `own` is the pixelwise estimate. Where noise is `smooth`, pooling pixels would show no more.
    """

    def __init__(
        self, own: Studentised, influence: Array, local_mean: sparse.csr_array, smooth: bool
    ) -> None:
        self._judged = own.judged
        self._local_mean = local_mean
        self._poolings = _POOLINGS[:1] if smooth else _POOLINGS
        rate = (_FALSE_ALARMS_IF_SMOOTH if smooth else _FALSE_ALARMS) / len(self._poolings)
        errors = influence if smooth else replicates(influence, _REPLICATES)
        dof = np.floor(np.minimum(own.degrees_of_freedom, errors.shape[1] - 1) + 1e-6)
        distinct, which = np.unique(dof, return_inverse=True)
        bound = -special.stdtrit(distinct, rate / 2 / len(dof))[which]
        self._thresholds = [bound * standard_error(each) for each in self._pooled(errors)]

    def regions(self, gap: Array, least: Array | float = 0.0) -> Array:
        """Where a `gap` stands out and exceeds `least`, with its flanks and a margin."""
        size = np.abs(self._pooled(gap))
        ratio = (size / np.maximum(self._thresholds, 1e-300) * (size > least)).max(axis=0)
        ratio *= self._judged
        label = labels(ratio > _FLANK, self._local_mean)
        found = np.isin(label, label[ratio > 1])
        for _ in range(_MARGIN):
            found = self._local_mean @ found > 0
        return found

    def _pooled(self, array: Array) -> list[Array]:
        each = [(array.T * self._judged).T]
        for _ in range(self._poolings[-1]):
            each.append(self._local_mean @ each[-1])
        return [each[count] for count in self._poolings]


def labels(inside: Array, neighbours: sparse.csr_array) -> Array:
    """The connected parts of the pixels `inside`, numbered from 1; 0 outside."""
    label = np.zeros(len(inside), int)
    label[inside] = 1 + connected_components(neighbours[inside][:, inside], directed=False)[1]
    return label


def mended(
    linear: Linearisation, pixelwise: Pixelwise, contrast: Array, known: Array
) -> Studentised:
    """A contrast of the spline `linear`, but each pixel's own where the spline misses detail.

    That is where it is `known` to, and where the two differ by more than a band can bear; and
    wherever the spline spreads that detail to.
    """
    smoothed = Smoothed(linear, contrast)
    unsmoothed = Unsmoothed(pixelwise, contrast)
    own = Studentised(unsmoothed)
    difference = np.subtract(own.influence, smoothed.influence, out=own.influence)
    detector = Detector(own, difference, linear.problem.local_mean, smooth=False)
    tolerable = TOLERABLE_BIAS * standard_error(smoothed.influence)
    gap = own.center - smoothed.center
    missed = (known | detector.regions(gap, tolerable)) & own.judged
    if missed.any():
        missed |= own.judged & (np.abs(_leak(linear, contrast, gap, missed)) > tolerable)
    del own, difference  # each is as large as the images
    return Studentised(Mended(smoothed, unsmoothed, missed))


def _leak(linear: Linearisation, contrast: Array, gap: Array, inside: Array) -> Array:
    """What the spline makes of the detail `inside`, which is its `gap` there plus just that."""
    smoother = linear.problem.smoother
    loadings = np.einsum("stj,t->sj", linear.curvature, contrast / (contrast @ contrast))
    leak = np.zeros_like(gap)
    for _ in range(_LEAK_STEPS):
        scores = smoother.project(loadings * inside * (gap + leak))
        leak = smoother.combine(contrast, linear.factor.solve_roughly(scores))
    return leak
