"""A response and its covariates, standardised."""

from functools import cached_property

import numpy as np

from freq.types import Array
from freq.windows.grid import Grid

_JUDGED = ((8, 1), (32, 2))  # a block's side and degree; the larger shows faint, broad noise
_FEWEST_JUDGED = 9
_ALIKE = 0.1
_BROAD_SIDE = 32  # pixels
_BROAD = 2.5  # times the variance at a quarter of the scale


class Scene:
    """From a `response` (replicate, *image), NaN where unused, and covariates that broadcast to it.

    Attributes
    ----------
    design, values : arrays (term, replicate, *image) and (replicate, *image)
        The intercept and the covariates, and the response, with mean 0 and standard deviation 1,
        and zero where unused.
    means, spreads : arrays
        Of the response, and then of each covariate.
    units : array (term)
        What turns the intercept and each slope into the images' units.
    extent : float
        The side of a square with as many pixels as have data.
    """

    def __init__(self, response: Array, covariates: list[Array]) -> None:
        self.used = ~np.isnan(response)
        self.shape = response.shape[1:]
        self.extent = float(np.sqrt(self.used.any(axis=0).sum()))
        images = [np.broadcast_to(image, response.shape) for image in (response, *covariates)]
        self.means = np.array([image.mean(where=self.used) for image in images])
        self.spreads = np.array([image.std(where=self.used) or 1.0 for image in images])
        self.units = self.spreads[0] / np.r_[1, self.spreads[1:]]
        self.design = np.zeros((len(images), *response.shape))
        for out, image, mean, spread in zip(
            self.design, images, self.means, self.spreads, strict=True
        ):
            np.divide(image - mean, spread, out=out, where=self.used)
        self.values = self.design[0].copy()
        self.design[0] = self.used

    @cached_property
    def correlated(self) -> bool:
        """Whether neighbours' noise is alike nearly everywhere, as edges in the maps are not."""
        return any(self._likeness(*each) > _ALIKE for each in _JUDGED)

    @cached_property
    def broad(self) -> bool:
        """Whether the noise keeps growing with scale, so that no window sees its whole range."""
        side = Grid.even(self.shape, _BROAD_SIDE).side
        if side < _BROAD_SIDE / 4:
            return False
        residuals = Grid(self.shape, side).residuals(self.design, self.values)
        squares = []
        numbers = []
        for parts in (1, 2, 4, 8):
            grid = Grid(self.shape, side / parts)
            counts = grid.sums(self.design[0])
            squares.append((grid.sums(residuals) ** 2 / np.maximum(counts, 1)).sum())
            numbers.append(np.count_nonzero(counts))
        coarse, _, fine = np.diff(squares) / np.maximum(np.diff(numbers), 1)
        return bool(coarse > _BROAD * fine)

    def _likeness(self, side: int, degree: int) -> float:
        """The lower quartile, over blocks, of the correlation between neighbouring residuals.

        Each block has its own slopes and an intercept of this `degree`, so that smooth maps do not
        count.
        """
        grid = Grid.even(self.shape, side)
        down, across = (
            (np.arange(size) - starts[owners]) / side - 0.5
            for size, starts, owners in zip(self.shape, grid.starts, grid.owners, strict=True)
        )
        powers = [(a, b) for a, b in np.ndindex(degree + 1, degree + 1) if 0 < a + b <= degree]
        bends = [np.outer(down**a, across**b) * self.used for a, b in powers]
        residuals = grid.residuals(np.concatenate([self.design, bends]), self.values)
        products = np.zeros_like(residuals)
        squares = np.zeros_like(residuals)
        for here, there in ((np.s_[:, 1:], np.s_[:, :-1]), (np.s_[..., 1:], np.s_[..., :-1])):
            products[here] += residuals[here] * residuals[there]
            squares[here] += residuals[here] ** 2 * self.used[there]
        sizes = grid.sums(squares)
        judged = (grid.sums(self.design[0]) >= side**2 / 4) & (sizes > 1e-12)
        if judged.sum() < _FEWEST_JUDGED:
            return 0.0
        return float(np.quantile(grid.sums(products)[judged] / sizes[judged], 0.25))
