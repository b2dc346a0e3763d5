"""Missing values in the hierarchical model, drawn from it by Gibbs sampling."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from freq.spline.collapsed import Collapsed, Parameters
from freq.types import Array

_WARM_UP = 8  # sweeps; with the coarse maps integrated out, the chain forgets its start in a few
_LARGEST_RANK = 10
_REFILLS = 20


class Vague(NamedTuple):
    """The standard deviations of priors that only matter where no subject has data.

    That of a missing value is about the one that it starts from, and those of the `maps`
    (term, coarse coordinate) are about zero.
    """

    values: float
    maps: Array


class _Gap(NamedTuple):
    """Some `pixels` that the same `subjects` lack.

    Judged by the fine part and the remainder alone, the values there have the covariance
    ``root root'``. `pull` takes standard normals by that route to coarse coordinates.
    """

    subjects: Array
    pixels: Array
    root: Array
    pull: Array


class Imputation:
    """A chain over the values that are not `used`, from `start`, with the parameters held `at`.

    A gap makes a subject's coarse coordinates a noisy measurement. So the coarse maps can be drawn
    with the missing values integrated out, however few subjects were seen in some place.
    """

    def __init__(self, start: Collapsed, used: Array, at: Parameters, vague: Vague) -> None:
        self._start = start
        self._split = start.split
        self._at = at
        self._vague = vague
        self._variances = at.fine_variances(start.split)
        self._noise = start.split.share * at.sigma**2
        self._gaps = [self._gap(subjects, pixels) for subjects, pixels in gaps_of(used)]

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[Collapsed]:
        """The model on `count` completions of the images."""
        state = self._start
        for sweep in range(_WARM_UP + count):
            state = Collapsed(self._split, self._sweep(state, rng), state.design)
            if sweep >= _WARM_UP:
                yield state

    def _gap(self, subjects: Array, pixels: Array) -> _Gap:
        split = self._split
        rows = split.basis[pixels]
        analysed = rows @ split.analysis
        coarse, fine = np.split(analysed, [split.n_coarse], axis=1)
        precision = fine / self._variances @ fine.T
        if split.n_remainder:
            precision += (np.eye(len(pixels)) - analysed @ (rows @ split.synthesis).T) / self._noise
        strength, axes = np.linalg.eigh(precision)
        root = axes / np.sqrt(np.maximum(strength, 0) + self._vague.values**-2)
        return _Gap(subjects, pixels, root, root.T @ coarse)

    def _sweep(self, state: Collapsed, rng: np.random.Generator) -> Array:
        values = state.values.copy()
        design = state.design
        measured = state.coordinates[:, : self._split.n_coarse].copy()
        slope = self._slope(state, state.draw_fine(self._at, rng))
        root = state.coarse.draw_covariance(self._at.prior_subjects, rng)
        covariance = root.T @ root

        weights = []
        for gap in self._gaps:
            cells = np.ix_(gap.subjects, gap.pixels)
            step = -slope[cells] @ gap.root
            values[cells] += step @ gap.root.T
            measured[gap.subjects] += step @ gap.pull
            weights.append(np.linalg.inv(covariance + gap.pull.T @ gap.pull))
        expected = design @ self._coarse_maps(design, measured, weights, rng)

        # Matheron's rule: a draw from the prior, moved to agree with what was measured.
        surprise = expected + rng.standard_normal(measured.shape) @ root - measured
        for gap, weight in zip(self._gaps, weights, strict=True):
            step = rng.standard_normal((len(gap.subjects), len(gap.pixels)))
            step += (surprise[gap.subjects] - step @ gap.pull) @ weight @ gap.pull.T
            values[np.ix_(gap.subjects, gap.pixels)] += step @ gap.root.T
        return values

    def _slope(self, state: Collapsed, fine_maps: Array) -> Array:
        """Of minus the log density in each value, but for the coarse part."""
        split = self._split
        errors = state.coordinates[:, split.n_coarse :] - state.design @ fine_maps
        slope = errors / self._variances @ split.analysis[:, split.n_coarse :].T @ split.basis.T
        slope += state.remainder / self._noise if split.n_remainder else 0
        return slope + (state.values - self._start.values) / self._vague.values**2

    def _coarse_maps(
        self, design: Array, measured: Array, weights: list[Array], rng: np.random.Generator
    ) -> Array:
        """A draw from generalised least squares, with one precision matrix a gap."""
        shape = self._vague.maps.shape
        precision = np.diag(self._vague.maps.ravel() ** -2)
        pull = np.zeros(shape)
        for gap, weight in zip(self._gaps, weights, strict=True):
            rows = design[gap.subjects]
            precision += np.kron(rows.T @ rows, weight)
            pull += rows.T @ measured[gap.subjects] @ weight
        root = np.linalg.cholesky(precision)
        white = linalg.solve_triangular(root, pull.ravel(), lower=True)
        white += rng.standard_normal(pull.size)
        return linalg.solve_triangular(root.T, white).reshape(shape)


def gaps_of(used: Array) -> list[tuple[Array, Array]]:
    """Each set of subjects whose rows of `used` are equal, with the pixels that they lack."""
    alike: dict[bytes, list[int]] = {}
    for subject, row in enumerate(used):
        alike.setdefault(row.tobytes(), []).append(subject)
    return [(np.array(subjects), np.flatnonzero(~used[subjects[0]])) for subjects in alike.values()]


def completed(values: Array, used: Array, fitted: Array, design: Array) -> Array:
    """A start: `values` (subject, pixel) with what is not `used` filled from a fit of low rank."""
    filled = np.where(used, values, fitted)
    hat = design @ np.linalg.pinv(design)
    rank = min((len(design) - design.shape[1]) // 2, _LARGEST_RANK)
    for _ in range(0 if used.all() else _REFILLS):
        expected = hat @ filled
        residuals = filled - expected
        leading = np.linalg.eigh(residuals @ residuals.T)[1][:, -rank:]
        filled = np.where(used, values, expected + leading @ (leading.T @ residuals))
    return filled
