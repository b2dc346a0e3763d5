"""Intercepts and slopes in overlapping windows, with variances from their blocks' scores."""

from functools import cached_property

import numpy as np
from scipy import ndimage, sparse, special

from freq.parallel import batches, map_batches
from freq.types import Advance, Array
from freq.windows.clustered import FEWEST_DOF, Clustered, clustered
from freq.windows.layout import STEPS, Layout
from freq.windows.scene import Scene
from freq.windows.trends import leak, remove_trends
from freq.windows.whitening import Whitened

_ENTRIES_A_BATCH = 2_000_000
_DRAWS_A_BATCH = 50
_STANDS_OUT = 3  # times the median window's inflation
# The filter and the inflation are estimated too, from this much in each window's area.
_DOF_A_WINDOW = 10
_FEW_WINDOWS = 12
_ROUNDING = 1e-9  # of a standardised value


class Windows:
    """`estimate`, `se` and `dof` have shape (term, *windows), in the images' units.

    `se` is infinite where a window does not determine a term. `inflation` is the factor by which
    the correlation between blocks raises its variance.
    """

    def __init__(self, scene: Scene, white: Whitened, side: int) -> None:
        self.layout = Layout(scene.shape, side)
        self._scene = scene
        self._room = (scene.extent / side) ** 2  # for windows that do not overlap
        fit = self._fit(white)
        off_centre = remove_trends(fit, self.layout, self._plain[1])
        self.inflation = np.array([*map(self._inflation, fit.influence, fit.share, fit.dof)])
        norms = np.linalg.norm(fit.influence, axis=-1)
        self._directions = (fit.influence / np.maximum(norms, 1e-300)[..., None]).astype(np.float32)
        # What stands out comes from the slope's own changes, and costs no degrees of freedom.
        dof = fit.dof / self.inflation.min(axis=(1, 2), keepdims=True)
        if scene.correlated:
            dof /= 1 + dof / (_DOF_A_WINDOW * self._room)
        self.dof = np.where(fit.dof > 0, np.maximum(dof, FEWEST_DOF), 0)
        se = np.maximum(norms * np.sqrt(self.inflation), _ROUNDING)
        se = np.hypot(se, off_centre)
        se[0] = np.hypot(se[0], leak(fit, self.layout, self._plain[1:]))
        if scene.correlated:
            self._allow_for_broad_noise(fit.estimate, se)
        units = scene.units[:, None, None]
        self.se = np.where(fit.dof > 0, se * units, np.inf)
        self.estimate = np.where(fit.dof > 0, fit.estimate, 0) * units
        self.estimate[0] += scene.means[0]

    def maxima(
        self, among: Array, generators: list[np.random.Generator], advance: Advance
    ) -> Array:
        """The largest |z| (term, replicate) `among` some windows, under normal multipliers."""
        shape = [len(starts) for starts in self.layout.grid.starts]
        blocks = int(np.prod(shape))
        numbers = self.layout.members(np.arange(blocks, dtype=np.int32).reshape(shape))
        matrices = []
        for directions, chosen in zip(self._directions, among & (self.dof > 0), strict=True):
            starts = np.arange(chosen.sum() + 1) * numbers.shape[-1]
            entries = directions[chosen].ravel(), numbers[chosen].ravel(), starts
            matrices.append(sparse.csr_array(entries, (chosen.sum(), blocks)))

        def batch(part: slice) -> list[Array]:
            normal = [rng.standard_normal(blocks, np.float32) for rng in generators[part]]
            multipliers = np.stack(normal, axis=1)
            return [np.abs(matrix @ multipliers).max(axis=0, initial=0) for matrix in matrices]

        parts = map_batches(batch, len(generators), _DRAWS_A_BATCH, advance)
        return np.concatenate(parts, axis=1).astype(float)

    def widened(self, critical: Array) -> Array:
        """The `se` with which normal `critical` values (term) are as rare as each window's t."""
        normal = critical[:, None, None]
        return self.se * -special.stdtrit(np.maximum(self.dof, 1), special.ndtr(-normal)) / normal

    @cached_property
    def _plain(self) -> Array:
        """The blocks' sums of the response and of each term, unfiltered."""
        images = (self._scene.values, *self._scene.design)
        return np.array([self.layout.grid.sums(image) for image in images])

    def _fit(self, white: Whitened) -> Clustered:
        layout = self.layout
        gram, cross, _ = layout.grid.products(*white)
        high, wide = layout.shape
        parts = []
        for rows in batches(
            high, _ENTRIES_A_BATCH // (wide * (layout.across * len(gram)) ** 2) + 1
        ):
            fit = clustered(layout.members(gram, rows), layout.members(cross, rows), layout.taper)
            parts.append(self._with_intercept(fit, layout.members(self._plain, rows)))
        return Clustered(*(np.concatenate(each, axis=1) for each in zip(*parts, strict=True)))

    def _with_intercept(self, fit: Clustered, plain: Array) -> Clustered:
        """A filter leaves nothing of the intercept, so it is what the slopes leave of the means."""
        taper = self.layout.taper
        counts = plain[1]
        rest = plain[0] - np.einsum("tijc,tij->ijc", plain[2:], fit.estimate[1:])
        level = clustered(counts[None, None], rest[None], taper)
        # The intercept is the response where the covariates are zero in their own units.
        zeros = -(self._scene.means / self._scene.spreads)[1:, None, None]
        levers = plain[2:] @ taper / np.maximum(counts @ taper, 1e-300) - zeros
        levers[np.abs(levers) < _ROUNDING] = 0
        parts = np.concatenate([level.influence, -levers[..., None] * fit.influence[1:]])
        variances = np.square(parts).sum(axis=-1) + 1e-300
        dofs = np.concatenate([level.dof, np.where(levers == 0, np.inf, fit.dof[1:])])
        fit.estimate[0] = level.estimate[0] + (zeros * fit.estimate[1:]).sum(axis=0)
        fit.influence[0] = parts.sum(axis=0)
        fit.share[0] = level.share[0]
        fit.weight[0] = level.weight[0]
        harmonic = variances.sum(axis=0) / (variances / np.maximum(dofs, 1)).sum(axis=0)
        fit.dof[0] = np.where(dofs.min(axis=0) > 0, harmonic, 0)
        return fit

    def _allow_for_broad_noise(self, estimate: Array, se: Array) -> None:
        """Noise as broad as a window moves its intercept unseen, but shows between windows."""
        sums = self.layout.members(self._plain) @ self.layout.taper
        means = sums / np.maximum(sums[1], 1e-300)
        known = self.dof[0] > 0
        apart = []
        for turn in (np.asarray, lambda each: np.swapaxes(each, -1, -2)):
            steps = turn(means)[:, STEPS:] - turn(means)[:, :-STEPS]
            rest = steps[0] - (steps[2:] * turn(estimate)[1:, STEPS:]).sum(axis=0)
            apart.append(rest[turn(known)[STEPS:] & turn(known)[:-STEPS]])
        if not (differences := np.concatenate(apart)).size:
            return
        broad = np.median(np.abs(differences)) / special.ndtri(0.75) / np.sqrt(2)
        se[0] = np.maximum(se[0], broad * np.sqrt(sums[1].max() / np.maximum(sums[1], 1)))
        self.dof[0] = np.minimum(self.dof[0], max(known.sum() / STEPS**2, FEWEST_DOF))

    def _inflation(self, influence: Array, share: Array, dof: Array) -> Array:
        """From the products of influences within a step of each other.

        One window's are too few to go by, unless they stand out, as where the slope has an edge.
        Even all of a small image's are uncertain, so adjacent blocks alone then set a floor.
        """
        if not dof.any():
            return np.ones(dof.shape)
        own, pooled = self._products(influence, share, dof > 0, self.layout.stride)
        if self.layout.stride > 1:
            adjacent = self._products(influence, share, dof > 0, 1)[1]
            pooled += max(adjacent - pooled, 0) * min(_FEW_WINDOWS / self._room, 1)
        return np.maximum(own - pooled, pooled)

    def _products(
        self, influence: Array, share: Array, known: Array, reach: int
    ) -> tuple[Array, float]:
        """The inflation by blocks within this `reach`: of each window, and of the `known` ones."""
        span = 2 * reach + 1

        def with_neighbours(values: Array) -> Array:
            squares = values.reshape(*known.shape, *[self.layout.across] * 2)
            near = ndimage.uniform_filter(squares, span, mode="constant", axes=(2, 3))
            return (squares * near).sum(axis=(2, 3)) * span**2

        found = with_neighbours(influence) / np.maximum(np.square(influence).sum(axis=-1), 1e-300)
        # Influences add up to zero, which hides a share of their products.
        left = np.maximum(1 - with_neighbours(share), 0.1)
        own = found / left
        capped = np.minimum(own, _STANDS_OUT * max(np.median(own[known]), 1))
        return own, max(np.average(capped, weights=left * known), 1)
