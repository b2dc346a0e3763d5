"""The Bayesian lasso of a concurrent regression, in standardised coordinates.

Tests hold these log densities equal to those of `pymc_model()`.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from bayesimg.bases.wavelet import WaveletBasis
from bayesimg.sampling.priors import Priors
from freq.errors import NotConvergedError
from freq.lasso import density as lasso_density
from freq.lasso.problem import Lasso
from freq.linalg import blocks
from freq.types import Array


class BayesianLasso:
    """Coefficients with Laplace priors of one scale."""

    def __init__(
        self, problem: Lasso, basis: WaveletBasis, mode: Array, sigma: float, penalty: float
    ) -> None:
        self._problem, self._basis, self._mode, self._sigma = problem, basis, mode, sigma
        self.size, self._scale = mode.size, 2 * sigma**2 / penalty
        self._information = _diagonal(problem.gram, basis) / sigma**2
        # A Laplace variable is normal given a variance, and this is about its mean near the mode.
        self._prior_variance = self._scale * (np.hypot(mode, self._scale) + self._scale)
        self._sd = (self._information + 1 / self._prior_variance) ** -0.5
        self._anchors = (mode.flatten(), self._information.ravel(), np.zeros(mode.size, np.uint32))
        self._data = (
            (basis.forward, basis.backward, *basis.shape),
            (problem.gram, problem.cross, float(problem.squares)),
        )

    def parameters(self, white: Array) -> tuple[Array, Array]:
        """The logarithms of any free scales, and the coefficients."""
        return np.zeros(0), lasso_density.unpack(white, np.array([self._scale]), self._anchors)[
            0
        ].copy()

    def log_density(self, white: Array) -> tuple[float, Array]:
        fixed = (np.array([self._scale]), self._sigma**2, self._anchors)
        return lasso_density.log_density(white, *fixed, *self._data)[:2]

    def normal_draws(self, generators: list[np.random.Generator]) -> Array:
        """About the mode, with each prior replaced by a normal one: a kink has no curvature."""
        basis, gram, shape = self._basis, self._problem.gram, (len(generators), *self._mode.shape)

        def analysed(maps: Array) -> Array:
            return basis.analyse(maps.reshape(-1, *basis.cells)).reshape(shape)

        def precision(white: Array) -> Array:
            shift = self._sd * white.reshape(shape)
            maps = basis.synthesise(shift.reshape(-1, *basis.shape)).reshape(
                *shape[:2], *basis.cells
            )
            pull = analysed(blocks.times(gram, maps)) / self._sigma**2
            return (self._sd * (pull + shift / self._prior_variance)).ravel()

        data = np.array([rng.standard_normal(gram.shape[1:]) for rng in generators])
        prior = np.array([rng.standard_normal(shape[1:]) for rng in generators])
        noise = analysed(blocks.times(self._root, data)) / self._sigma
        noise = self._sd * (noise + prior / np.sqrt(self._prior_variance))
        system = LinearOperator((noise.size,) * 2, precision, dtype=float)
        white, failed = cg(system, noise.ravel(), rtol=1e-3, maxiter=self._problem.max_iter)
        if failed:
            raise NotConvergedError("the normal draws could not be solved for")
        return self._mode + self._sd * white.reshape(shape)

    @cached_property
    def _root(self) -> Array:
        gram = np.moveaxis(self._problem.gram, (0, 1), (2, 3))
        lower = np.linalg.cholesky(
            gram + blocks.ridge_for(self._problem.gram) * np.eye(gram.shape[2])
        )
        return np.moveaxis(lower, (2, 3), (0, 1)).copy()


class LassoHierarchy(BayesianLasso):
    """Priors on sigma, and on a Laplace scale for each term and level; they lead in `white`."""

    def __init__(
        self,
        problem: Lasso,
        basis: WaveletBasis,
        mode: Array,
        sigma: float,
        penalty: float,
        count: int,
        priors: Mapping[str, Any] | None,
    ) -> None:
        super().__init__(problem, basis, mode, sigma, penalty)
        self.levels = [*map(str, range(basis.finest, basis.coarsest + 1)), "approximation"]
        group = (basis.level + len(self.levels) * np.arange(len(mode))[:, None, None]).ravel()
        self._anchors, self._count = (*self._anchors[:2], group.astype(np.uint32)), count
        # An edge's coefficients double from one level to the next.
        medians = np.tile(self._scale * 2.0 ** np.arange(len(self.levels)), (len(mode), 1))
        self.priors = Priors({"sigma": (np.array(sigma), 1.0), "scale": (medians, 2.0)}, priors)
        self._log_prior = self.priors.log_density()
        guess = np.bincount(group, np.abs(mode).ravel()) / np.bincount(group) + self._scale / 4
        self._center = self.priors.start(np.log(np.r_[sigma, guess]))
        self._spread = np.r_[count**-0.5, np.full(len(guess), 0.3)]
        self.size += len(self._center)

    def parameters(self, white: Array) -> tuple[Array, Array]:
        logs, rest = self._split(white)
        return logs, lasso_density.unpack(rest, np.exp(logs[1:]), self._anchors)[0].copy()

    def log_density(self, white: Array) -> tuple[float, Array]:
        logs, rest = self._split(white)
        if np.abs(logs - self._center).max() > 30:
            return -np.inf, np.zeros(self.size)
        (prior, slope), variance = self._log_prior(logs), np.exp(2 * logs[0])
        value, by_white, by_scale, squares = lasso_density.log_density(
            rest, np.exp(logs[1:]), variance, self._anchors, *self._data
        )
        slope[0] += squares / variance - self._count
        slope[1:] += by_scale
        value += prior - self._count * logs[0]
        return value, np.concatenate([self._spread * slope, by_white])

    def _split(self, white: Array) -> tuple[Array, Array]:
        return self._center + self._spread * white[: len(self._center)], white[len(self._center) :]


def _diagonal(gram: Array, basis: WaveletBasis) -> Array:
    """Of Z'Z: exact for Haar's wavelets, whose squares are constant on a block."""
    cells = np.einsum("ttij->tij", gram)
    out = np.empty((len(gram), *basis.shape))
    for shift in range(basis.coarsest - basis.finest + 1):
        side = (basis.cells[0] // basis.shape[0]) << (shift + 1)
        means = np.array([blocks.binned(term[None], side) for term in cells]) / side**2
        out[:, : 2 * means.shape[1], : 2 * means.shape[2]] = np.tile(means, (2, 2))
    return out
