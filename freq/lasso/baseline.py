"""What a lasso on wavelets shrinks its maps towards, where the data do not fill the wavelets.

A coefficient costs the same however little of its wavelet lies on data. So in a strip that just
enters a large wavelet, or on an island, nothing can pay for one, and the maps stay at whatever
they are shrunk towards. That must not be zero. It is one regression for the whole image, and in
such thin parts the fitted maps beside them, unless an island's own data clearly differ.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from freq.lasso.problem import PATH_GAP, Lasso, Solution, Transform
from freq.linalg import blocks
from freq.types import Array

_ENOUGH = 0.5  # of a block's data; with less, its coefficients are shrunk over twice as much
_THIN = 8  # pixels; a wider strip pays for wavelets of its own
_COLLINEAR = 1e-10  # of the covariates' sums of squares


@dataclass(frozen=True, eq=False)
class Design:
    """Covariates, and the lassos that they make of a response.

    `terms` has shape (term, replicate, *image), starts with the intercept, and is zero where there
    are no data. Maps and baselines have a value for each square of `cell` pixels a side. `sides`
    are those of the nested blocks that the wavelets span, in cells, from the largest down; each
    is half of the one before. With none, the baseline is zero.
    """

    terms: Array
    transform: Transform
    cell: int
    sides: Sequence[int]
    max_iter: int

    @cached_property
    def counts(self) -> Array:
        """Of the values in each cell."""
        return blocks.binned(self.terms[0], self.cell)

    @cached_property
    def thin(self) -> Array:
        """The cells of strips and islands, which have too little data to be fitted alone."""
        return self._short_of([min(_ENOUGH, _THIN / (side * self.cell)) for side in self.sides])

    @cached_property
    def needs_baseline(self) -> bool:
        """Whether some wavelets lie mostly off the data."""
        if not self.sides:
            return False
        fullest = blocks.binned(self.counts[None], self.sides[0]).max()
        room = self.terms.shape[1] * (self.sides[0] * self.cell) ** 2
        return bool(fullest < _ENOUGH * room or self._short_of([_ENOUGH] * len(self.sides)).any())

    def residuals(self, values: Array, maps: Array) -> Array:
        return values - np.einsum("trij,tij->rij", self.terms, blocks.enlarged(maps, self.cell))

    def lasso(self, values: Array, baseline: Array) -> Lasso:
        """For the maps less the `baseline`."""
        return self._lasso(self.terms, self.residuals(values, baseline))

    def pilot(self, values: Array) -> tuple[Array, Lasso]:
        """Constant maps, and the lasso for what they leave outside the thin parts."""
        constant = np.zeros((len(self.terms), *self.counts.shape))
        if not self.needs_baseline:
            return constant, self._lasso(self.terms, values)
        solid = ~blocks.enlarged(self.thin, self.cell)
        terms = self.terms * solid
        sums = blocks.Sums.of(terms, values, self.sides[-1] * self.cell)
        constant += _pooled(sums)[:, None, None]
        return constant, self._lasso(terms, self.residuals(values, constant) * solid)

    def baseline(
        self,
        values: Array,
        pilot: tuple[Array, Lasso],
        penalty: float,
        sigma: float,
        start: Solution | None,
    ) -> tuple[Array, Solution | None]:
        """With which the `pilot`'s solution continues into the thin parts; and that solution."""
        constant, problem = pilot
        if not self.thin.any():
            return constant, start
        found = problem.solve(penalty, start, PATH_GAP)
        maps = self.transform.synthesise(found.coefficients) / self.cell
        solid = (self.counts > 0) & ~self.thin
        continued = _continued(maps, solid, self.thin)
        own = self._island_shifts(self.residuals(values, constant + continued), sigma)
        return constant + continued + own - maps, found

    def _island_shifts(self, residuals: Array, sigma: float) -> Array:
        """Constant maps for each thin part that touches no other data, as far as BIC wants them."""
        parts, count = ndimage.label(self.counts > 0, np.ones((3, 3)))
        names = np.arange(count + 1)

        def totals(cells: Array) -> Array:
            rows = [np.bincount(parts.ravel(), row) for row in cells.reshape(-1, parts.size)]
            return np.reshape(rows, (*cells.shape[:-2], count + 1, 1))

        sums = blocks.Sums(*map(totals, blocks.Sums.of(self.terms, residuals, self.cell)))
        _, full, squares, dof = sums.fit()
        sizes = sums.gram[0, 0]
        level = np.zeros_like(full)
        level[0] = sums.cross[0] / np.maximum(sizes, 1)
        cost = np.log(self.counts.sum()) * sigma**2
        determined = (dof > 0) & (sizes - dof == len(full))
        criteria = [
            sums.squares,
            sums.squares - level[0] * sums.cross[0] + cost,
            np.where(determined, squares + cost * len(full), np.inf),
        ]
        shifts = np.choose(np.argmin(criteria, axis=0), [np.zeros_like(full), level, full])
        islands = ~np.isin(names, parts[~self.thin])
        return (shifts[..., 0] * islands)[:, parts]

    def _short_of(self, shares: list[float]) -> Array:
        """The cells in a block with less than its side's share of its fullest sibling's data."""
        short = np.zeros(self.counts.shape, bool)
        for side, share in zip(self.sides, shares, strict=True):
            counts = blocks.binned(self.counts[None], side)
            fullest = counts.max()
            if side != self.sides[0]:
                families = counts.reshape(len(counts) // 2, 2, -1, 2)
                fullest = blocks.enlarged(families.max(axis=(1, 3)), 2)
            short |= blocks.enlarged(counts < share * fullest, side)
        return short & (self.counts > 0)

    def _lasso(self, terms: Array, values: Array) -> Lasso:
        gram, cross, squares = blocks.Sums.of(terms, values, self.cell)
        gram /= self.cell**2
        return Lasso(self.transform, gram, cross / self.cell, squares.sum(), self.max_iter)


def _pooled(sums: blocks.Sums) -> Array:
    """An intercept, and the slopes within blocks: those between them may be the intercept map's."""
    gram, cross = sums.gram.sum(axis=(2, 3)), sums.cross.sum(axis=(1, 2))
    means = sums.gram[0] / np.maximum(sums.gram[0, 0], 1)
    within = (gram - np.einsum("sij,tij->st", means, sums.gram[0]))[1:, 1:]
    along = (cross - np.einsum("sij,ij->s", means, sums.cross[0]))[1:]
    ridge = _COLLINEAR * np.diag(gram.diagonal()[1:] + 1e-300)
    slopes = np.linalg.solve(within + ridge, along)
    return np.r_[(cross[0] - gram[0, 1:] @ slopes) / gram[0, 0], slopes]


def _continued(maps: Array, known: Array, wanted: Array) -> Array:
    """Each `wanted` cell gets the mean of the nearest `known` ones: more of them, the further."""
    out = maps.copy()
    given = maps * known
    radius = 1
    while wanted.any():
        side = 2 * radius + 1
        share = ndimage.uniform_filter(known.astype(float), side, mode="constant")
        reached = wanted & (share * side**2 > 0.5)
        means = ndimage.uniform_filter(given, (1, side, side), mode="constant")
        out[:, reached] = means[:, reached] / share[reached]
        wanted = wanted & ~reached
        radius *= 2
    return out
