"""The weighted bootstrap of Long et al. (Algorithm 1), many replicates at a time."""

from dataclasses import replace

import numpy as np

from freq.parallel import map_batches
from freq.spline.sandwich import Linearisation
from freq.spline.solver import descend
from freq.types import Advance, Array, Reduce

_BATCH = 50
_SHARED_STEPS = 120
_TOLERANCE = 1e-7


def weighted_refits(
    linear: Linearisation, contrasts: Array, multipliers: Array, reduce: Reduce, advance: Advance
) -> Array:
    """`reduce` of how far the maps move (contrast, pixel, replicate), a batch of replicates at a
    time; it keeps the last axis."""
    _ = linear.factor  # built before the threads share it

    def batch(part: slice) -> Array:
        shifts = linear.problem.smoother.maps(weighted_shifts(linear, multipliers[part]))
        return reduce(np.tensordot(contrasts, shifts, 1))

    return np.concatenate(map_batches(batch, len(multipliers), _BATCH, advance), axis=-1)


def weighted_shifts(linear: Linearisation, multipliers: Array) -> Array:
    """How the coefficients move when people are weighted by each row of `multipliers`.

    The replicates' Hessians are all near the fit's, so they share its factor as the preconditioner
    of nonlinear conjugate gradients. The few that are slow that way are finished by Newton.
    """
    problem, smoother = linear.problem, linear.problem.smoother
    penalty = smoother.penalty_matrix(linear.penalties)
    multipliers = problem.by_image(multipliers)
    count = len(multipliers)
    result = np.zeros((smoother.size, count))

    active = np.arange(count)
    shift, direction, solved = np.zeros((3, smoother.size, count))
    maps = np.repeat(linear.maps[..., None], count, axis=2)
    pull = smoother.penalty_gradient(linear.coefficients, linear.penalties)[:, None] + shift
    decline = np.ones(count)
    for _ in range(_SHARED_STEPS):
        score, curvature = problem.sweep(maps, multipliers[active])
        descent = smoother.project(score) - pull
        before, solved = solved, linear.factor.solve_roughly(descent)
        decline, last = _dot(descent, solved), decline
        memory = np.maximum(decline - _dot(descent, before), 0) / np.maximum(last, 1e-300)
        direction = solved + memory * direction
        move, push = smoother.maps(direction), penalty @ direction

        # A floor under the curvature keeps a step finite where no residual is within k.
        curvature += 0.01 * linear.curvature[..., None]
        bend = _dot(direction, push) + np.einsum("stjb,sjb,tjb->b", curvature, move, move)
        length = _dot(descent, direction) / np.maximum(bend, 1e-300)
        shift += length * direction
        maps += length * move
        pull += length * push

        size = (np.abs(move).max(axis=1) / problem.resolution[:, None]).max(axis=0)
        going = ~(size * np.maximum(np.abs(length), 1) < _TOLERANCE)
        if not going.all():
            result[:, active[~going]] = shift[:, ~going]
            active, shift, direction, solved, maps, pull, decline = (
                np.ascontiguousarray(a[..., going])
                for a in (active, shift, direction, solved, maps, pull, decline)
            )
            if not active.size:
                break

    for replicate, rough in zip(active, shift.T, strict=True):
        weighted = replace(problem, weights=problem.weights * multipliers[replicate])
        start = linear.coefficients + (rough if np.isfinite(rough).all() else 0)
        result[:, replicate] = descend(weighted, linear.penalties, start) - linear.coefficients
    return result


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("cb,cb->b", first, second)
