"""The hierarchical lasso of a concurrent regression.

Tests hold its log density equal to that of the graph.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesimg._errors import InputError
from bayesimg.models.concurrent.posterior import BayesianLasso, posterior_of
from bayesimg.models.concurrent.solution import ConcurrentSolution
from bayesimg.models.concurrent.view import ConcurrentView
from bayesimg.results.posterior import Posterior
from bayesimg.sampling.priors import Priors
from bayesimg.sampling.run import Run
from freq.lasso import density
from freq.types import Array


def sample_hierarchical(view: ConcurrentView, run: Run, kinds: Sequence[str]) -> list[Posterior]:
    run.settings.check_memory(view.estimate.size + 3 * view.coefficients.size)
    target = LassoHierarchy(view.solution, run.settings.priors)
    if not run.by_nuts:
        raise InputError("The levels' scales have no normal approximation: use sampler='nuts'.")
    white = run.draw(target, rough=True)
    logs, theta = map(np.array, zip(*map(target.parameters, white), strict=True))
    sigma = run.labelled(np.exp(logs[:, 0]))
    scale = run.labelled(np.exp(logs[:, 1:]), term=list(view.terms), level=target.levels)
    return [posterior_of(view, run, "hierarchical", theta, sigma=sigma, scale=scale)]


class LassoHierarchy(BayesianLasso):
    """Priors on sigma, and on a Laplace scale for each term and level; they lead in `white`."""

    def __init__(self, solution: ConcurrentSolution, priors: Mapping[str, Any] | None) -> None:
        super().__init__(solution)
        basis = self._basis
        mode = self._mode
        sigma = self._sigma
        self.levels = [*map(str, range(basis.finest, basis.coarsest + 1)), "approximation"]
        group = (basis.level + len(self.levels) * np.arange(len(mode))[:, None, None]).ravel()
        sizes = np.r_[np.ones(mode.size), self._field_sd]
        self._anchors = (*self._anchors[:2], group.astype(np.uint32), sizes)
        self._count = solution.count
        # An edge's coefficients double from one level to the next.
        medians = np.tile(self._scale * 2.0 ** np.arange(len(self.levels)), (len(mode), 1))
        self.priors = Priors({"sigma": (np.array(sigma), 1.0), "scale": (medians, 2.0)}, priors)
        self._log_prior = self.priors.log_density()
        guess = np.bincount(group, np.abs(mode).ravel()) / np.bincount(group) + self._scale / 4
        self.fitted_scales = guess.reshape(medians.shape)
        self._support = self.priors.support
        self._center = self._support.free(self.priors.start(np.log(np.r_[sigma, guess])))
        self._spread = np.r_[self._count**-0.5, np.full(len(guess), 0.3)]
        self.size += len(self._center)

    def parameters(self, white: Array) -> tuple[Array, Array]:
        free, rest = self._split(white)
        logs = self._support.parameters(free)
        return logs, density.unpack(rest, np.exp(logs[1:]), self._anchors)[0].copy()

    def log_density(self, white: Array) -> tuple[float, Array]:
        free, rest = self._split(white)
        if np.abs(free - self._center).max() > 30:
            return -np.inf, np.zeros(self.size)
        logs = self._support.parameters(free)
        prior, slope = self._log_prior(logs)
        variance = np.exp(2 * logs[0])
        value, by_white, by_scale, squares = density.log_density(
            rest, np.exp(logs[1:]), variance, self._anchors, *self._data
        )
        slope[0] += squares / variance - self._count
        slope[1:] += by_scale
        value, slope = self._support.restate(free, value + prior - self._count * logs[0], slope)
        return value, np.concatenate([self._spread * slope, by_white])

    def _split(self, white: Array) -> tuple[Array, Array]:
        return self._center + self._spread * white[: len(self._center)], white[len(self._center) :]
