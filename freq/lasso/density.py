"""The log density of the Bayesian lasso, in coordinates that suit a gradient sampler.

A coefficient is ``scale * (z + z|z|/2)``. That map's Jacobian cancels the kink of the Laplace
prior, which would force tiny steps. In turn z is ``center + sd * white``, where both follow the
scale: a coefficient that the data barely see moves with its scale and a clear one stays put, so
that neither makes a funnel.

`anchors` holds each coefficient's mode, its information, its group, and its scale as a multiple of
its group's. Any after the last that has a group are the noise's field: they are normal, and the
last array has their standard deviations.
"""

import numpy as np

from freq.linalg.cascade import Cascade, transformed
from freq.linalg.kernels import kernel
from freq.types import Array

Anchors = tuple[Array, Array, Array, Array]


@kernel
def unpack(white: Array, scales: Array, anchors: Anchors) -> Array:
    """Rows: the coefficients, z, sd, and how z and log sd change with the log scale."""
    modes, information, groups, sizes = anchors
    out = np.empty((5, len(white)))
    for j in range(len(groups), len(white)):
        out[2, j] = (information[j] + sizes[j] ** -2) ** -0.5
        out[0, j] = modes[j] + out[2, j] * white[j]
    for j in range(len(groups)):
        scale = scales[groups[j]] * sizes[j]
        mode = modes[j]
        variance = 2 + (information[j] * mode**2) ** 2  # of the prior, as the data see it
        slack = 1 / (1 + information[j] * variance * scale**2)
        level = mode * (1 - slack) / scale
        slope = np.sqrt(1 + 2 * abs(level))
        sd = np.sqrt(variance * slack) / slope
        z = 2 * level / (slope + 1) + sd * white[j]
        widening = slack - 1 - abs(level) * (2 * slack - 1) / slope**2
        out[0, j], out[1, j], out[2, j] = scale * z * (1 + abs(z) / 2), z, sd
        out[3, j] = level * (2 * slack - 1) / slope + sd * white[j] * widening
        out[4, j] = widening
    return out


@kernel
def log_density(
    white: Array,
    scales: Array,
    variance: float,
    anchors: Anchors,
    transform: tuple[Cascade, Cascade, int, int],
    sums: tuple[Array, Array, float],
) -> tuple[float, Array, Array, float]:
    """The value, its gradients in `white` and in the log scales, and the sum of squares.

    It is one kernel so that a sampler's chains do not queue for the GIL.
    """
    (forward, backward, high, wide), (gram, cross, squares) = transform, sums
    parts, (terms, rows, columns) = unpack(white, scales, anchors), cross.shape
    maps = transformed(forward, parts[0].reshape(terms, high, wide), rows, columns)
    pull = cross.copy()
    for s in range(terms):
        rest = pull[s].ravel()
        for t in range(terms):
            weight, other = gram[s, t].ravel(), maps[t].ravel()
            for j in range(len(rest)):
                rest[j] -= weight[j] * other[j]
        own, data = maps[s].ravel(), cross[s].ravel()
        for j in range(len(rest)):
            squares -= own[j] * (data[j] + rest[j])
    scores = transformed(backward, pull, high, wide).ravel()

    value, jacobian = -squares / (2 * variance), 1.0
    by_white, by_scale = np.empty(len(white)), np.zeros(len(scales))
    groups, sizes = anchors[2:]
    for j in range(len(groups), len(white)):
        value -= (parts[0, j] / sizes[j]) ** 2 / 2
        by_white[j] = (scores[j] / variance - parts[0, j] / sizes[j] ** 2) * parts[2, j]
    for j in range(len(groups)):
        group, z, score = groups[j], parts[1, j], scores[j] / variance
        slope = 1 + abs(z)
        by_z = score * scales[group] * sizes[j] * slope - z * (1 + slope) / slope
        value -= abs(z) + z**2 / 2
        jacobian *= slope * parts[2, j]
        if j % 8 == 0:  # a logarithm costs as much as all the rest
            value, jacobian = value + np.log(jacobian), 1.0
        by_white[j] = by_z * parts[2, j]
        by_scale[group] += score * parts[0, j] + by_z * parts[3, j] + parts[4, j]
    return value + np.log(jacobian), by_white, by_scale, squares
