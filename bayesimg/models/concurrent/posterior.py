"""The Bayesian lasso of a concurrent regression, in standardised coordinates.

Tests hold these log densities equal to those of `pymc_model()`.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from bayesimg._progress import progress
from bayesimg.bases.wavelet import WaveletBasis
from bayesimg.models.concurrent.solution import ConcurrentSolution
from bayesimg.models.concurrent.view import ConcurrentView
from bayesimg.results.posterior import Posterior
from bayesimg.sampling.run import Run, each_draw
from freq.errors import NotConvergedError
from freq.lasso import density
from freq.linalg import blocks
from freq.parallel import map_batches
from freq.types import Array


def sample_raw(view: ConcurrentView, run: Run, kinds: Sequence[str]) -> list[Posterior]:
    run.settings.check_memory(view.estimate.size + 3 * view.coefficients.size)
    target = BayesianLasso(view.solution, run.rate)
    (kind,) = kinds
    if run.by_nuts:
        theta = np.array([target.parameters(white)[1] for white in run.draw(target, rough=True)])
        return [posterior_of(view, run, kind, theta)]
    generators = run.rng.spawn(run.count)
    with progress("Drawing the maps", run.count) as advance:
        parts = map_batches(lambda p: target.normal_draws(generators[p]), run.count, 10, advance)
    return [posterior_of(view, run, kind, np.concatenate(parts))]


def posterior_of(
    view: ConcurrentView, run: Run, kind: str, theta: Array, **drawn: Any
) -> Posterior:
    """`theta` (draw, coefficient) ends with those of any field."""
    solution = view.solution
    theta, field = np.split(theta, [view.coefficients.size], axis=1)
    if field.size:
        drawn["field"] = run.labelled(field, wavelet=np.arange(field.shape[1]))
    drawn["theta"] = run.labelled(theta, coefficient=np.arange(view.coefficients.size))
    run.check(**drawn)
    beta = each_draw(lambda some: solution.in_units(solution.standardised(some)), theta)
    return run.posterior(kind, beta, drawn)


class BayesianLasso:
    """Coefficients with Laplace priors, and after them the normal ones of any field of noise.

    `sd` is roughly the posterior's, for the former.
    """

    def __init__(self, solution: ConcurrentSolution, rate: float = 1.0) -> None:
        self._problem = problem = solution.problem
        self._basis = basis = solution.basis
        self._mode = mode = solution.coefficients
        self._field = field = solution.field
        self._sigma = sigma = solution.sigma / np.sqrt(rate)
        self._scale = 2 * sigma**2 / solution.choice[0]
        self._field_sd = solution.field_sd(sigma)
        self.size = mode.size + field.size
        self._information = _diagonal(problem.gram, basis) / sigma**2
        scales = solution.laplace_scales(sigma)
        # A Laplace variable is normal given a variance, and this is about its mean near the mode.
        self._prior_variance = scales * (np.hypot(mode, scales) + scales)
        self.sd = (self._information + 1 / self._prior_variance) ** -0.5
        information = self._information.ravel()
        self._anchors = (
            np.r_[mode.ravel(), field],
            np.r_[information, information[: field.size]],
            np.zeros(mode.size, np.uint32),
            np.r_[scales.ravel() / self._scale, self._field_sd],
        )
        # The field enters the likelihood as a second intercept.
        terms = [*range(len(mode)), 0] if field.size else list(range(len(mode)))
        gram = np.ascontiguousarray(problem.gram[np.ix_(terms, terms)])
        self._data = (
            (basis.forward, basis.backward, *basis.shape),
            (gram, problem.cross[terms], float(problem.squares)),
        )

    def parameters(self, white: Array) -> tuple[Array, Array]:
        """The logarithms of any free scales, and the coefficients."""
        theta = density.unpack(white, np.array([self._scale]), self._anchors)[0]
        return np.zeros(0), theta.copy()

    def log_density(self, white: Array) -> tuple[float, Array]:
        fixed = (np.array([self._scale]), self._sigma**2, self._anchors)
        return density.log_density(white, *fixed, *self._data)[:2]

    def normal_draws(self, generators: list[np.random.Generator]) -> Array:
        """About the mode, with each prior replaced by a normal one: a kink has no curvature.

        The data see only the sum of the intercept and the field, so that is drawn and then split.
        """
        count = self._field.size
        own = self._prior_variance.ravel()[:count]
        variance = self._prior_variance.copy()
        variance.flat[:count] += self._field_sd**2
        shifts = self._normal_shifts(variance, generators).reshape(len(generators), -1)
        share = self._field_sd**2 / (own + self._field_sd**2)
        normal = np.array([rng.standard_normal(count) for rng in generators])
        field = share * shifts[:, :count] + np.sqrt(share * own) * normal
        shifts[:, :count] -= field
        return np.hstack([self._mode.ravel() + shifts, self._field + field])

    def _normal_shifts(self, variance: Array, generators: list[np.random.Generator]) -> Array:
        """From the mode, under normal priors of this `variance`."""
        sd = (self._information + 1 / variance) ** -0.5
        basis = self._basis
        gram = self._problem.gram
        shape = (len(generators), *self._mode.shape)

        def analysed(maps: Array) -> Array:
            return basis.analyse(maps.reshape(-1, *basis.cells)).reshape(shape)

        def precision(white: Array) -> Array:
            shift = sd * white.reshape(shape)
            maps = basis.synthesise(shift.reshape(-1, *basis.shape)).reshape(
                *shape[:2], *basis.cells
            )
            pull = analysed(blocks.times(gram, maps)) / self._sigma**2
            return (sd * (pull + shift / variance)).ravel()

        data = np.array([rng.standard_normal(gram.shape[1:]) for rng in generators])
        prior = np.array([rng.standard_normal(shape[1:]) for rng in generators])
        noise = analysed(blocks.times(self._root, data)) / self._sigma
        noise = sd * (noise + prior / np.sqrt(variance))
        system = LinearOperator((noise.size,) * 2, precision, dtype=float)
        white, failed = cg(system, noise.ravel(), rtol=1e-3, maxiter=self._problem.max_iter)
        if failed:
            raise NotConvergedError("the normal draws could not be solved for")
        return sd * white.reshape(shape)

    @cached_property
    def _root(self) -> Array:
        gram = np.moveaxis(self._problem.gram, (0, 1), (2, 3))
        lower = np.linalg.cholesky(
            gram + blocks.ridge_for(self._problem.gram) * np.eye(gram.shape[2])
        )
        return np.moveaxis(lower, (2, 3), (0, 1)).copy()


def _diagonal(gram: Array, basis: WaveletBasis) -> Array:
    """Of Z'Z: exact for Haar's wavelets, whose squares are constant on a block."""
    cells = np.einsum("ttij->tij", gram)
    out = np.empty((len(gram), *basis.shape))
    for shift in range(basis.coarsest - basis.finest + 1):
        side = (basis.cells[0] // basis.shape[0]) << (shift + 1)
        means = np.array([blocks.binned(term[None], side) for term in cells]) / side**2
        out[:, : 2 * means.shape[1], : 2 * means.shape[2]] = np.tile(means, (2, 2))
    return out
