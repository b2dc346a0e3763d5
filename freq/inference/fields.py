"""One map of evidence against a hypothesis from several scales of smoothing, and its sign flips.

Each pixel takes its strongest scale, in the data and in every replicate, so a test that compares
the two pays for the choice exactly. The smoothing must not depend on the people's signs.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from freq.inference.restricted import Equations, Restricted
from freq.parallel import batches, map_batches
from freq.types import Advance, Array

T = TypeVar("T")

_VALUES_A_BATCH = 2**17  # so that the arrays of a batch stay in the cache
_FIELD_A_PRODUCT = 2**16
_FIELD_AT_ONCE = 2**25  # 128 MB
_BYTES_KEPT = 2**29  # beyond this the restricted fits are made again for each batch of replicates
_FEWEST_CARRIERS = 2
_SHORTFALL = 2.0  # standard errors; see `borrowed`


class Scale(NamedTuple):
    """The `equations` of some pixels, which pool the data of those up to `reach` away."""

    reach: float
    equations: Callable[[slice], Equations]


class Fields:
    """The statistic at each of the `scales`, of which the first is each pixel alone.

    `side` is 1 or -1 for a one-sided test. Only the `allowed` pixels are tested, and with `exact`
    those too that the model fits without error, as it can with counts.

    Attributes
    ----------
    tested : (pixel,)
    dof : float
        The usual pixel's, to which all the statistics are converted.
    by_scale : (scale, pixel)
        The data's statistics; 0 where a pixel is not tested, or its effect is `borrowed`.
    """

    def __init__(
        self, scales: Sequence[Scale], allowed: Array, side: int, exact: bool = False
    ) -> None:
        self.scales = scales
        first = scales[0].equations(slice(0, 1))
        self.rank = len(first.gaps)
        self.people = first.scores.shape[2]
        self.side = side
        self._pixels = len(allowed)
        self._batch = max(_VALUES_A_BATCH // self.people, 16)
        self._kept: dict[tuple[int, int], Restricted] = {}

        def alone(part: slice) -> tuple[Array, ...]:
            fit = self._restricted(0, part)
            return fit.regular & (exact | ~fit.exact), fit.carriers, fit.dof

        usable, carriers, dof = map(np.hstack, zip(*self._each(alone), strict=True))
        usable &= allowed
        # Someone who alone decides a pixel has the same statistic under every flip.
        fewest = min(_FEWEST_CARRIERS, carriers.max(where=usable, initial=0) / 2)
        self.tested = usable & (carriers >= fewest)
        self.dof = float(np.quantile(dof[self.tested], 0.5, method="higher")) if usable.any() else 1
        self.by_scale = np.hstack(self._each(self._observed))

    @property
    def observed(self) -> Array:
        return self._strongest(list(self.by_scale))

    def flipped(
        self, signs: Array, reduce: Callable[[Array], object], advance: Advance | None = None
    ) -> Array:
        """`reduce` of the whole field under each column of `signs` (person, replicate)."""
        found = []
        count = -(-signs.shape[1] * self._pixels // _FIELD_AT_ONCE)
        for some in np.array_split(signs, min(count, signs.shape[1]), axis=1):
            fields = self._fields(np.ascontiguousarray(some, np.float32))

            def several(part: slice, fields: Array = fields) -> list[object]:
                return [reduce(field) for field in fields[part]]

            parts = map_batches(several, len(fields), 8, advance)
            found += [each for part in parts for each in part]
        return np.array(found)

    def _fields(self, signs: Array) -> Array:
        fields = np.empty((signs.shape[1], self._pixels), np.float32)

        def fill(part: slice) -> None:
            fits = [self._restricted(scale, part) for scale in range(len(self.scales))]
            for j in batches(part.stop - part.start, max(_FIELD_A_PRODUCT // len(fields), 16)):
                field = self._strongest([fit.flipped(signs, j, self.dof) for fit in fits])
                field[~self.tested[part][j]] = 0
                fields[:, part][:, j] = field.T

        self._each(fill)
        return fields

    def _observed(self, part: slice) -> Array:
        fits = [self._restricted(scale, part) for scale in range(len(self.scales))]
        unchanged = np.ones((self.people, 1), np.float32)
        roots = np.array([fit.flipped(unchanged, slice(None), self.dof)[:, 0] for fit in fits])
        return np.where(self.tested[part] & ~borrowed(fits), roots, 0)

    def _strongest(self, roots: list[Array]) -> Array:
        """Of each pixel's statistics, the one furthest from the hypothesis."""
        high = low = roots[0]
        for root in roots[1:]:
            high = np.fmax(high, root)
            low = np.fmin(low, root)
        if self.side:
            return high if self.side > 0 else low
        return np.copysign(np.maximum(high, -low), high + low)

    def _restricted(self, scale: int, part: slice) -> Restricted:
        if (fit := self._kept.get((scale, part.start))) is None:
            fit = Restricted(self.scales[scale].equations(part))
            if fit.nbytes / len(fit.dof) * self._pixels * len(self.scales) < _BYTES_KEPT:
                self._kept[scale, part.start] = fit
        return fit

    def _each(self, work: Callable[[slice], T]) -> list[T]:
        with np.errstate(all="ignore"):  # a pixel without a fit turns NaN, and is not tested
            return map_batches(work, self._pixels, self._batch)


def borrowed(fits: Sequence[Restricted]) -> Array:
    """Where a finer scale shows that a pixel's smoothed effect is its neighbours'; (scale, pixel).

    That is so if the finer estimate falls clearly short of it. The data's statistic then leaves
    that scale out and the replicates' do not, which can only lower the chance of a false finding.
    """
    found = np.zeros((len(fits), len(fits[0].dof)), bool)
    for scale, coarse in enumerate(fits):
        for fine in fits[:scale]:
            smoothed, own = (np.einsum("klj,lj->kj", fine.metric, f.effect) for f in (coarse, fine))
            shortfall = ((smoothed - own) * smoothed).sum(axis=0) / np.linalg.norm(smoothed, axis=0)
            found[scale] |= shortfall > _SHORTFALL
        found[scale] |= ~coarse.regular
    return found
