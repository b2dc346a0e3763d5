"""The hierarchical model with its maps and subject effects integrated out.

    y_i ~ N(x_i'β, σ² I + Σ_k λ_k φ_k φ_k'),    β_l has the precision (h_l / σ²) D

NUTS then has only σ, the penalties and the λ to explore, with no funnel between a penalty and its
map, and the maps are drawn exactly given those. In the basis that diagonalises the penalty every
covariance is diagonal plus rank K.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from freq.linalg.smoother import decouple
from freq.linalg.space import Space
from freq.types import Array

_LARGEST_RANK = 50


class Collapsed:
    """Parameters are log σ, each term's log penalty, and each component's log `effect_sd`.

    `effect_sd` is the root mean square over pixels of a component's part of a subject's image.
    `values` is (subject, pixel) and complete, and `design` is (subject, term).
    """

    def __init__(self, space: Space, values: Array, design: Array) -> None:
        self.space = space
        self.design = design
        self.values = values
        self.subjects, self.terms = design.shape
        self.pixels = values.shape[1]
        spectrum = space.spectrum
        self._energy = spectrum.energy
        self._gram = design.T @ design
        self._softness = np.divide(1, self._energy, 0 * self._energy, where=self._energy > 0)

        center = np.linalg.solve(self._gram, design.T @ values)
        residuals = values - design @ center
        self._center = space.project(center.T).T @ spectrum.seen
        self._residuals = space.project(residuals.T).T @ spectrum.seen
        outside = values - self.at_pixels(design @ self._center + self._residuals)
        self._outside = (outside**2).sum(axis=1)

        # Components are those that white noise would not give (Marchenko and Pastur).
        spare, seen = self.subjects - self.terms, len(self._energy)
        _, strength, directions = np.linalg.svd(self._residuals, full_matrices=False)
        rough = residuals - self.at_pixels(self._residuals)
        noise = np.median(strength[:spare]) ** 2 / max(seen, spare)
        if self.pixels > seen:
            noise = (rough**2).sum() / (spare * (self.pixels - seen))
        edge = np.sqrt(noise) * (np.sqrt(seen) + np.sqrt(spare))
        self.rank = int(np.clip((strength > edge).sum(), 1, min(spare - 1, seen, _LARGEST_RANK)))
        errors = noise / np.maximum(strength[: self.rank] ** 2, 1e-300)
        smooth = map(partial(_smoothed, self._energy), directions[: self.rank], errors)
        self._directions = np.linalg.qr(np.column_stack([*smooth]))[0]
        along = self._residuals @ self._directions
        self._along = (along**2).sum(axis=0)
        self._rest = (
            self._outside.sum() + ((self._residuals - along @ self._directions.T) ** 2).sum()
        )
        self._rest_count = self.subjects * self.pixels - self.terms * seen - spare * self.rank
        self.sigma_guess = np.sqrt(self._rest / self._rest_count)
        self.effect_guess = np.sqrt(self._along / (spare * self.pixels))

    @property
    def components(self) -> Array:
        """Shape (component, pixel); orthogonal, with mean square 1."""
        return self.at_pixels(self._directions.T) * np.sqrt(self.pixels)

    def at_pixels(self, spectral: Array) -> Array:
        return self.space.at_pixels(self.space.spectrum.seen @ spectral.T).T

    def log_marginal(self, parameters: Array) -> tuple[float, Array]:
        """The log likelihood of the parameters up to a constant, and its gradient."""
        noise, penalties, effects = self._unpack(parameters)
        spare, total = self.subjects - self.terms, noise + effects
        value = -self._rest_count * np.log(noise) - self._rest / noise
        value -= (spare * np.log(total) + self._along / total).sum()
        by_effect = (self._along / total - spare) / total
        by_noise = (self._rest / noise - self._rest_count) / noise + by_effect.sum()

        mixed, mix = decouple(self._gram, penalties / noise)
        unmix, soft = mix.T @ self._gram, self._softness
        solved, traces = [], []
        for center, (diagonal, weighted, inner, core) in zip(
            unmix @ self._center, self._precisions(mixed, noise, effects), strict=True
        ):
            solved.append(diagonal * center - weighted @ (core @ (center @ weighted)))
            precision = diagonal - np.einsum("ak,ak->a", weighted @ core, weighted)
            value += np.log(diagonal[soft > 0]).sum() - center @ solved[-1]
            value += np.linalg.slogdet(core)[1] - np.log(effects).sum()
            by_noise += solved[-1] @ solved[-1] - precision.sum()
            by_effect += (solved[-1] @ self._directions) ** 2
            by_effect -= (inner - inner @ core @ inner).diagonal()
            traces.append(precision @ soft)
        # With respect to the log of each map's prior variance, σ² / penalty.
        by_prior = ((unmix.T @ solved) ** 2 @ soft - traces @ unmix**2) * noise / penalties
        gradient = np.r_[by_noise * noise + by_prior.sum(), -by_prior / 2, by_effect * effects]
        return value / 2, gradient

    def draw(self, parameters: Array, rng: np.random.Generator) -> Array:
        """The maps given the parameters, in the spectral basis, by Matheron's rule."""
        noise, penalties, effects = self._unpack(parameters)
        mixed, mix = decouple(self._gram, penalties / noise)
        u, draws = self._directions, []
        for center, tightness, (diagonal, weighted, _, core) in zip(
            mix.T @ self._gram @ self._center,
            mixed,
            self._precisions(mixed, noise, effects),
            strict=True,
        ):
            white, prior = rng.standard_normal((2, len(center)))
            error = np.sqrt(noise) * white + u @ rng.normal(0, np.sqrt(effects))
            surprise = center - error - prior * np.sqrt(self._softness / tightness)
            solved = diagonal * surprise - weighted @ (core @ (surprise @ weighted))
            draws.append(center - error - noise * solved - u @ (effects * (solved @ u)))
        return mix @ draws

    def coefficients(self, parameters: Array, spectral: Array, rng: np.random.Generator) -> Array:
        """Of the basis, for draws (first axis); what the pixels cannot see comes from the prior."""
        spectrum = self.space.spectrum
        spread = np.exp(parameters[:, :1] - parameters[:, 1 : 1 + self.terms] / 2)[..., None]
        unseen = rng.normal(0, spread, (*spectral.shape[:2], spectrum.unseen.shape[1]))
        flat = [part.reshape(spread.size, part.shape[2]) for part in (spectral, unseen)]
        theta = flat[0] @ spectrum.seen.T + flat[1] @ spectrum.unseen.T
        return theta.reshape(len(spectral), -1)

    def log_likelihood(self, parameters: Array, spectral: Array) -> Array:
        """Of each subject's whole image."""
        noise, _, effects = self._unpack(parameters)
        x, shift = self.design, spectral - self._center
        squares = self._outside + np.einsum("ia,ia->i", self._residuals, self._residuals)
        squares += (x * (x @ (shift @ shift.T) - 2 * self._residuals @ shift.T)).sum(axis=1)
        along = self._residuals @ self._directions - x @ (shift @ self._directions)
        quadratic = (squares - along**2 @ (effects / (noise + effects))) / noise
        determinant = self.pixels * np.log(2 * np.pi * noise) + np.log1p(effects / noise).sum()
        return -(quadratic + determinant) / 2

    def _unpack(self, parameters: Array) -> tuple[float, Array, Array]:
        sigma, penalties, effect_sd = np.split(np.exp(parameters), [1, 1 + self.terms])
        return sigma[0] ** 2, penalties, self.pixels * effect_sd**2

    def _precisions(
        self, mixed: Array, noise: float, effects: Array
    ) -> Iterator[tuple[Array, Array, Array, Array]]:
        """For each decoupled term, its marginal precision as ``diag(d) - W core W'`` (Woodbury)."""
        for tightness in mixed:
            diagonal = tightness * self._energy / (1 + noise * tightness * self._energy)
            weighted = diagonal[:, None] * self._directions
            inner = self._directions.T @ weighted
            yield diagonal, weighted, inner, np.linalg.inv(np.diag(1 / effects) + inner)


def _smoothed(energy: Array, direction: Array, variance: float) -> Array:
    """With the penalty of least estimated risk, given each entry's `variance`.

    Noise would make a component so rough that the maps' prior ruled it out, and with it most of
    their uncertainty.
    """
    rough = energy[energy > 0]
    if not rough.size:
        return direction
    kept = 1 / (1 + np.geomspace(0.01 / rough.max(), 1 / rough.min(), 80)[:, None] * energy)
    risk = ((1 - kept) ** 2 * direction**2 + 2 * variance * kept).sum(axis=1)
    return kept[risk.argmin()] * direction


def completed(values: Array, used: Array, fitted: Array, design: Array) -> Array:
    """`values` (subject, pixel) with what is not `used` filled from a fit of low rank."""
    filled = np.where(used, values, fitted)
    hat = design @ np.linalg.pinv(design)
    rank = min((len(design) - design.shape[1]) // 2, 10)
    for _ in range(0 if used.all() else 20):
        expected = hat @ filled
        residuals = filled - expected
        leading = np.linalg.eigh(residuals @ residuals.T)[1][:, -rank:]
        filled = np.where(used, values, expected + leading @ (leading.T @ residuals))
    return filled
