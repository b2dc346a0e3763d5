"""The hierarchical posterior of a thin-plate spline.

Tests hold its log density equal to that of the graph.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import integrate, optimize

from bayesimg._errors import InputError
from bayesimg.models.thin_plate.solution import ThinPlateSolution
from bayesimg.models.thin_plate.view import ThinPlateView
from bayesimg.results.posterior import Posterior
from bayesimg.sampling.laplace import Laplace
from bayesimg.sampling.priors import Priors
from bayesimg.sampling.run import Run
from freq.losses import Kinked
from freq.types import Array

_FLAT_SD = 2.5  # times the surface's spread: no bias to speak of, yet draws like the data
_KEPT_AT_A_KINK = 0.2  # of the loss, as for normal noise; with none, sigma's mode runs to zero


def sample_hierarchical(view: ThinPlateView, run: Run, kinds: Sequence[str]) -> list[Posterior]:
    view.warn_unless_independent("hierarchical model")
    hierarchy = RidgeHierarchy(view.solution, run.settings.priors)
    points = len(view.solution.problem.values)
    run.settings.check_memory(3 * points)
    hierarchy.prepare()
    logs, theta = map(np.array, zip(*map(hierarchy.parameters, run.draw(hierarchy)), strict=True))
    drawn = {
        "sigma": run.labelled(np.exp(logs[:, 0])),
        "penalty": run.labelled(np.exp(logs[:, 1])),
        "theta": run.labelled(theta, coefficient=range(theta.shape[1])),
    }
    if (covariates := view.sites.covariates) is not None:
        effects = theta @ view.solution.basis.slopes.T
        drawn["effects"] = run.labelled(effects, covariate=list(covariates.names))
    run.check(**drawn)
    likelihood = run.labelled(hierarchy.log_likelihood(logs, theta), site=range(points))
    return [run.posterior("hierarchical", (theta @ view.basis.T)[:, None], drawn, likelihood)]


class RidgeHierarchy:
    """Priors on the scale and the penalty. ::

        y_i = f(x_i) + sigma e_i / sqrt(w_i),   p(e) ∝ exp(-rho(e))
        p(f) ∝ exp(-n penalty energy(f) / sigma**power)

    The polynomials and covariates, which have no energy, have the normal prior of `Roughness` with
    `flat_mean` and `flat_sd`. The data outweigh it so far that the Laplace approximation omits it.

    The power is 2, or 1 for a kinked loss, so that `penalty` means what it does in a fit. With the
    loss expanded around a fit, f is normal given the two and can be integrated out. That is the
    Laplace approximation, and NUTS runs on the exact density in its standardised coordinates,
    where no funnel joins the penalty to f.
    """

    def __init__(self, solution: ThinPlateSolution, priors: Mapping[str, Any] | None) -> None:
        if not solution.unit_loss.convex:
            raise InputError(
                f"The {solution.settings.loss} loss is bounded, so it is no likelihood and has no "
                "hierarchical model. Use kind='calibrated', or loss='huber'."
            )
        self._problem = problem = replace(solution.problem, loss=solution.unit_loss)
        penalty, fit = solution.tuned
        self.power = 1 if isinstance(problem.loss, Kinked) else 2
        self.size = 2 + len(problem.energy)
        self._rank = np.count_nonzero(problem.energy)
        top = np.abs(fit.residuals).max()
        if top < 1e-7 * problem.resolution:
            raise InputError("The values have no noise, so the hierarchical model does not apply.")
        log_sigma = optimize.brentq(
            lambda s: self._misfit(fit.residuals, s)[1], np.log(top) - 30, np.log(top) + 5
        )
        # A quadratic in the coefficients stands in for the loss; it must not fall below zero.
        loss = len(fit.scores) * np.exp(self.power * log_sigma) / self.power
        pull = fit.scores @ problem.basis
        spent = 1 - _KEPT_AT_A_KINK * (self.power == 1)
        self._curvature = max(solution.tuning.curvature, pull @ pull / (2 * spent * loss))
        self._data = fit.coefficients + pull / self._curvature
        self._least_loss = max(loss - pull @ pull / (2 * self._curvature), 0)
        defaults = {"sigma": (np.exp(log_sigma), 1.0), "penalty": (solution.usual_penalty, 4.0)}
        self.priors = Priors({n: (np.array(m), s) for n, (m, s) in defaults.items()}, priors)
        self._guess = np.array([log_sigma, np.log(penalty)])
        surface = (problem.values - fit.residuals) / problem.root
        noise = np.exp(log_sigma) / np.median(problem.root)
        self.flat_mean = float(surface.mean())
        self.flat_sd = _FLAT_SD * float(np.hypot(surface.std(), noise))
        self._flat_center = problem.constant(self.flat_mean)
        # `Roughness` takes a map's flat part by least squares without the weights.
        axes = np.linalg.qr(solution.at_sites[:, problem.energy == 0]).Q
        self._flat_root = axes.T @ solution.at_sites / (np.sqrt(len(surface)) * self.flat_sd)

    def prepare(self) -> None:
        """Find the mode and the curvature of the two parameters."""
        self._log_prior = self.priors.log_density()
        self._laplace = Laplace(self._marginal, self.priors.start(self._guess), self.priors.support)

    def parameters(self, white: Array) -> tuple[Array, Array]:
        """The logarithms of sigma and the penalty, and the coefficients."""
        logs = self._laplace.parameters(white[:2])
        _, share, sd = self._conditional(logs)
        return logs, self._data * (1 - share) + sd * white[2:]

    def log_density(self, white: Array) -> tuple[float, Array]:
        basis, loss = self._problem.basis, self._problem.loss
        if not self._laplace.within_reach(white[:2]):
            return -np.inf, np.zeros(self.size)
        logs, theta = self.parameters(white)
        precision, share, sd = self._conditional(logs)
        residuals, sigma = self._problem.values - basis @ theta, np.exp(logs[0])
        misfit, by_sigma = self._misfit(residuals, logs[0])
        by_theta = loss.score(residuals / sigma) @ basis / sigma - precision * theta
        away = self._flat_root @ (theta - self._flat_center)
        by_theta -= away @ self._flat_root
        energy, wobble = precision @ theta**2 / 2, by_theta * sd * white[2:] / 2
        value = misfit - energy - away @ away / 2 + np.log(sd).sum()
        value += self._rank * (logs[1] - self.power * logs[0]) / 2
        by_sigma += self.power * (energy + (len(theta) - self._rank) / 2 + wobble.sum())
        by_penalty = self._rank / 2 - energy
        by_penalty -= share @ (0.5 + wobble + by_theta * self._data * (1 - share))
        prior, slope = self._log_prior(logs)
        slope += [by_sigma, by_penalty]
        value, gradient = self._laplace.restate(white[:2], value + prior, slope)
        return value, np.concatenate([gradient, by_theta * sd])

    def log_likelihood(self, logs: Array, coefficients: Array) -> Array:
        """Of each point, for draws in rows."""
        loss = self._problem.loss
        mass = sum(
            integrate.quad(lambda e: np.exp(-loss.value(np.array(e))), *side)[0]
            for side in ((-np.inf, 0), (0, np.inf))
        )
        residuals = self._problem.values - coefficients @ self._problem.basis.T
        log_mass = logs[:, :1] + np.log(mass / self._problem.root)
        return -loss.value(residuals * np.exp(-logs[:, :1])) - log_mass

    def _misfit(self, residuals: Array, log_sigma: float) -> tuple[float, float]:
        """The log likelihood, and its derivative in log sigma."""
        loss, errors = self._problem.loss, residuals * np.exp(-log_sigma)
        value = -loss.value(errors).sum() - len(errors) * log_sigma
        return value, loss.score(errors) @ errors - len(errors)

    def _conditional(self, logs: Array) -> tuple[Array, Array, Array]:
        """Each coefficient's prior precision, the share that it takes off, and what sd is left."""
        stiffness, temperature = self._problem.stiffness(np.exp(logs[1])), np.exp(logs[0])
        temperature, total = temperature**self.power, self._curvature + stiffness
        return stiffness / temperature, stiffness / total, np.sqrt(temperature / total)

    def _marginal(self, logs: Array) -> tuple[float, Array]:
        _, share, _ = self._conditional(logs)
        temperature, explained = np.exp(self.power * logs[0]), self._curvature * self._data**2 / 2
        misfit = (self._least_loss + share @ explained) / temperature
        spare = len(self._problem.values) - self.power * (len(share) - self._rank) / 2
        value = np.log(share[share > 0]).sum() / 2 - misfit - spare * logs[0]
        by_sigma = self.power * misfit - spare
        by_penalty = (1 - share) @ ((share > 0) / 2 - share * explained / temperature)
        prior, slope = self._log_prior(logs)
        return value + prior, slope + np.array([by_sigma, by_penalty])
