"""Compiled passes over every subject's value at every pixel. They release the GIL."""

import numpy as np

from freq.linalg.kernels import Rows, kernel, multiply, solve_lower, solve_upper
from freq.losses import huber_curvature, huber_score, huber_value
from freq.types import Array


@kernel
def sweep(
    values: Array, weights: Array, k: Array, design: Array, maps: Array, multipliers: Array
) -> tuple[Array, Array]:
    """Scores and curvatures, summed over subjects, for a batch of fits.

    values, weights: (pixel, subject). design: (term, subject). maps: (term, pixel, fit).
    multipliers: (fit, subject). Returns shapes (term, pixel, fit) and (term, term, pixel, fit).
    """
    terms, pixels, fits = maps.shape
    subjects = values.shape[1]
    score, curvature = np.empty(maps.shape), np.empty((terms, terms, pixels, fits))
    rest, psi, slope = np.empty(subjects), np.empty(subjects), np.empty(subjects)
    for j in range(pixels):
        y, weight, bound = values[j], weights[j], k[j]
        for b in range(fits):
            if terms == 1:  # one pass with no stores: three times as fast
                level, first, second = maps[0, j, b], 0.0, 0.0
                for i in range(subjects):
                    x = design[0, i]
                    e, w = y[i] - x * level, weight[i] * multipliers[b, i] * x
                    first += w * huber_score(e, bound)
                    second += w * x * huber_curvature(e, bound)
                score[0, j, b], curvature[0, 0, j, b] = first, second
                continue
            for i in range(subjects):
                rest[i] = y[i]
            for s in range(terms):
                level = maps[s, j, b]
                for i in range(subjects):
                    rest[i] -= design[s, i] * level
            for i in range(subjects):
                w = weight[i] * multipliers[b, i]
                psi[i] = w * huber_score(rest[i], bound)
                slope[i] = w * huber_curvature(rest[i], bound)
            for s in range(terms):
                first = 0.0
                for i in range(subjects):
                    first += design[s, i] * psi[i]
                score[s, j, b] = first
                for t in range(s + 1):
                    second = 0.0
                    for i in range(subjects):
                        second += design[s, i] * design[t, i] * slope[i]
                    curvature[s, t, j, b] = curvature[t, s, j, b] = second
    return score, curvature


@kernel
def loss_change(
    residuals: Array, weights: Array, k: Array, design: Array, shift: Array
) -> tuple[float, Array]:
    """How the loss changes when the maps move by `shift` (term, pixel), and the scores there."""
    terms, pixels = shift.shape
    subjects = residuals.shape[1]
    total, score = 0.0, np.empty(shift.shape)
    move, psi = np.empty(subjects), np.empty(subjects)
    for j in range(pixels):
        e, weight, bound = residuals[j], weights[j], k[j]
        if terms == 1:
            level, first = shift[0, j], 0.0
            for i in range(subjects):
                change, slope = _moved(e[i], design[0, i] * level, bound)
                total += weight[i] * change
                first += weight[i] * design[0, i] * slope
            score[0, j] = first
            continue
        move[:] = 0
        for s in range(terms):
            level = shift[s, j]
            for i in range(subjects):
                move[i] += design[s, i] * level
        for i in range(subjects):
            change, slope = _moved(e[i], move[i], bound)
            total += weight[i] * change
            psi[i] = weight[i] * slope
        for s in range(terms):
            first = 0.0
            for i in range(subjects):
                first += design[s, i] * psi[i]
            score[s, j] = first
    return total, score


@kernel
def _moved(residual: float, move: float, k: float) -> tuple[float, float]:
    # Pulled in to where the loss is still linear, so that a wild value rounds nothing away.
    before = huber_score(residual, k + abs(move))
    return huber_value(before - move, k) - huber_value(before, k), huber_score(before - move, k)


@kernel
def flip(effects: Array, noise: Array, subjects: Array, values: Array, out: Array) -> None:
    """Effects plus noise, with signs changed where the bits of `subjects` and `values` are 1."""
    for j in range(out.shape[0]):
        for i in range(out.shape[1]):
            effect, value = effects[j, i], noise[j, i]
            out[j, i] = (-effect if subjects[i] else effect) + (-value if values[j, i] else value)


@kernel
def subtract_fit(values: Array, weights: Array, design: Array, maps: Array) -> None:
    for j in range(values.shape[0]):
        for s in range(len(maps)):
            level = maps[s, j]
            for i in range(values.shape[1]):
                values[j, i] -= weights[j, i] * design[s, i] * level


@kernel
def whitened_objective(
    white: Array,
    factor: tuple[Array, Array, Array],
    matrices: tuple[Rows, Rows, Rows],
    pull: Array,
    data: tuple[Array, Array, Array, Array],
) -> tuple[float, Array]:
    """The objective at mode + L⁻ᵀ `white` less that at the mode, and its downhill gradient.

    `matrices` are B, B' and hD; `pull` is hD times the mode; `data` starts `loss_change`'s
    arguments. It is one kernel so that a sampler's chains do not queue for the GIL.
    """
    (store, offsets, first), (basis, transposed, penalty) = factor, matrices
    residuals, weights, k, design = data
    shift = solve_upper(store, offsets, first, white)
    maps = multiply(basis, shift).reshape(len(design), -1)
    loss, score = loss_change(residuals, weights, k, design, maps)
    push = multiply(penalty, shift)
    descent = multiply(transposed, score.ravel()) - pull - push
    return loss + (shift * (pull + push / 2)).sum(), solve_lower(store, offsets, first, descent)
