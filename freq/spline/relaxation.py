"""A penalty that is relaxed around strong small effects, and chosen again for the rest.

One penalty for a whole map erases them, because a few pixels hardly move a sum over all. Each term
is treated apart, by smoothing its pixelwise estimate.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from freq.selection import Curve, best
from freq.spline.detail import Detector, labels, replicates
from freq.spline.ladder import Ladder
from freq.spline.pixelwise import Pixelwise, Unsmoothed
from freq.spline.studentised import Studentised
from freq.types import Array

_STIFF = 3.5  # a rung that leaves a fifth of a bump 9 pixels wide
_LIGHT = -1.5  # one that leaves nine tenths of a bump 3 pixels wide
_LIGHTEST = -3.5  # and one for a spike in a single pixel
_NEGLIGIBLE = 0.3  # a share of the penalty so large that the fit hardly changes
_CLEAR = 6.5  # standard errors: a peak whose height is worth some noise around it
_MOST_LOST = 0.2  # of that height
_REPLICATES = 30  # of the noise, by which risks are judged
_REPLICATES_IF_LARGE = 6  # where so many pixels make up for it
_LARGE = 30_000
_TRACE = 1e-3
_SEARCHES = 2
_FEWEST_LEFT = 0.05  # share of the pixels, from which the penalty for the rest is still chosen


class TermChoice(NamedTuple):
    """A term's `penalty`, the trials behind it, and the `share` of it at each pixel."""

    penalty: float
    curve: Curve
    share: Array | float = 1.0


class TermTuning:
    """Chooses the penalty of one `term`, in rungs of its `Ladder`."""

    def __init__(self, pixelwise: Pixelwise, term: int) -> None:
        problem = pixelwise.problem
        space = problem.smoother.spaces[term]
        assert space.region is not None
        own = Studentised(Unsmoothed(pixelwise, np.eye(len(problem.design))[term]))
        information = pixelwise.regular * pixelwise.share / pixelwise.inverse[:, term, term]
        self._scale = information.mean() * space.region.grain
        # A pixel's own estimate can be wild where the data barely determine it. A trace of weight
        # still keeps an island of such pixels from making the equations singular.
        weights = np.maximum(information / information.mean(), _TRACE)
        known = weights > _TRACE
        self._image = np.where(known, own.center, np.median(own.center[known]))
        count = _REPLICATES if len(weights) < _LARGE else _REPLICATES_IF_LARGE
        errors = replicates(own.influence, count) * known[:, None]
        self._ladder = Ladder(space, self._image, weights, errors)
        self._se = own.se
        self._local_mean = problem.local_mean
        self._already_smooth = pixelwise.already_smooth
        self._detector = Detector(own, own.influence, problem.local_mean, self._already_smooth)

    def uniform(self) -> TermChoice:
        """The best single penalty."""
        return self._choice(self._ladder.search())

    def relaxed(self, single: TermChoice | None) -> TermChoice:
        """From the best `single` penalty, which stands if no detail is found.

        In smooth noise detail is sought against a stiff map, and no such penalty is needed: a light
        one can keep half of a peak, and what it loses is then too like the noise to be seen.
        """
        rung = -np.inf if single is None else float(np.log10(single.penalty / self._scale))
        reference = max(rung, _STIFF) if self._already_smooth else rung
        background = (
            self._stiff if reference == _STIFF else self._image - self._ladder.gap(reference)
        )
        local = np.full(len(self._image), np.inf)
        for _ in range(_SEARCHES):
            local = self._lowered(local, background, _LIGHT)
            rest = np.isinf(local)
            if rest.all() or rest.mean() < _FEWEST_LEFT:
                break
            # With the detail filled in from its surroundings, so that it cannot sway the choice.
            background = self._ladder.smooth(np.where(rest, self._image, background), reference)
            filled = np.where(rest, self._image, background)
            trials = self._ladder.search(filled, rest)
            if best(trials) > rung:
                rung = best(trials)
                single = self._choice(trials)
            if rung <= reference:
                break
            reference = rung
            background = self._ladder.smooth(filled, reference)
        single = single or self.uniform()
        if np.isfinite(local).any():
            local = self._lowered(local, background, _LIGHTEST)
        share = self._scale * 10.0**local / single.penalty
        return single._replace(share=np.where(share < _NEGLIGIBLE, share, 1))

    def _lowered(self, local: Array, background: Array, lowest: float) -> Array:
        """The `local` rungs, with a lower one for each region whose detail they still miss.

        A pixel without one has an infinite rung, and is fitted by the `background`.
        """
        gap = self._image - background
        for rung in np.unique(local[np.isfinite(local)]):
            gap[local == rung] = self._ladder.gap(rung)[local == rung]
        found = self._detector.regions(gap)
        if not found.any():
            return local
        return np.where(found, np.minimum(local, self._region_rungs(found, lowest)), local)

    def _region_rungs(self, found: Array, lowest: float) -> Array:
        """At each pixel, the rung of least risk for its region, of those that keep a clear peak."""
        label = labels(found, self._local_mean)
        height = (self._image - self._stiff) / self._se
        clear = np.bincount(label, np.abs(height) > _CLEAR) > 0
        # These powers average over the top of the peak, which is steadier than its highest pixel.
        total = np.bincount(label, height**6)
        rungs = np.arange(lowest, _STIFF)
        risks: list[Array] = []
        for rung in rungs:
            gap = self._ladder.gap(rung)
            lost = np.bincount(label, height**5 * gap / self._se) > _MOST_LOST * total
            risks.append(
                np.where(clear & lost, np.inf, np.bincount(label, self._ladder.risk(gap, rung)))
            )
            if len(risks) > 1 and (risks[-1] >= risks[-2])[1:].all():
                break
        return rungs[np.argmin(risks, axis=0)][label]

    @cached_property
    def _stiff(self) -> Array:
        return self._ladder.smooth(self._image, _STIFF)

    def _choice(self, by_rung: Curve) -> TermChoice:
        curve = {self._scale * 10.0**rung: trial for rung, trial in by_rung.items()}
        return TermChoice(best(curve), curve)
