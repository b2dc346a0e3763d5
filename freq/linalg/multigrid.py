"""Normal equations with one coefficient a node, by conjugate gradients and multigrid.

A Cholesky factor of a whole brain takes gigabytes, and its time grows faster than the square of the
voxels. These iterations take linear time and memory, at any penalty.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from freq.errors import NotConvergedError
from freq.linalg import kernels
from freq.linalg.cholesky import Cholesky, Profile
from freq.linalg.nodes import Nodes
from freq.parallel import map_batches
from freq.types import Array

_TOLERANCE = 1e-5  # of the error's energy norm, relative to the solution's
_ROUGH_TOLERANCE = 5e-2
_MOST_STEPS = 1000
_DEGREE = 3  # of the Chebyshev smoother
_COARSEST = 500  # nodes
_STALLED = 0.9  # share of the nodes that is left, as of a mask of many small islands
_EASY = 100  # a condition number below which coarser levels cost more than they save
_COLUMNS_A_BATCH = 16
_NUMBERS_A_BATCH = 2**21  # a thread holds about ten arrays of this size
_FEWEST_BATCHES = 2
_PROBES = 8
_RIDGE = 1e-10  # keeps the preconditioner regular at a node that neither data nor penalty hold
_ROUNDING = 1e-13  # and where rounding of a vast penalty swamps the data


class Energy:
    """A penalty's matrix on some nodes, and the same on coarser ones."""

    def __init__(self, matrix: sparse.csr_array, nodes: Nodes) -> None:
        self.matrix = matrix
        self.nodes = nodes
        self.rows = kernels.compressed(matrix)
        self.bound = abs(matrix).sum(axis=1)  # as a diagonal, it exceeds the matrix

    @cached_property
    def coarser(self) -> Energy:
        nodes, interpolation = self.nodes.coarser
        return Energy(interpolation.T.tocsr() @ (self.matrix @ interpolation), nodes)

    @cached_property
    def transfers(self) -> tuple[kernels.Rows, kernels.Rows]:
        """To the coarser nodes, and back."""
        interpolation = self.nodes.coarser[1]
        return kernels.compressed(interpolation.T.tocsr()), kernels.compressed(interpolation)


class Iterative:
    """Stands in for the factor of C + diag(h) ⊗ D. It solves, but has no square root."""

    def __init__(self, energies: Sequence[Energy], curvature: Array, penalties: Array) -> None:
        self._top = _Level(energies, curvature, penalties)
        self._shape = curvature.shape[1:]

    def solve(self, right: Array) -> Array:
        """H⁻¹ times a vector or the columns of a matrix, to about five digits."""
        return self._solve(right, _TOLERANCE)

    def solve_roughly(self, right: Array) -> Array:
        """To two or three digits, which serves a step of an iteration or a search."""
        return self._solve(right, _ROUGH_TOLERANCE)

    def variances(self) -> Array:
        """An unbiased estimate of `Joint.variances` from random probes, good only for sums."""
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (*self._shape, _PROBES))
        scale = np.sqrt(np.einsum("ttj->t", self._top.curvature))[:, None, None]
        solved = self.solve_roughly((probes * scale).reshape(-1, _PROBES)).reshape(probes.shape)
        return np.einsum("sjb,tjb->stj", solved, probes / scale) / _PROBES

    def diagonal(self) -> Array:
        """A bound on that of H."""
        return np.einsum("ttj->tj", self._top.blocks).ravel()

    def _solve(self, right: Array, tolerance: float) -> Array:
        columns = right.reshape(*self._shape, -1)
        solution = np.empty(columns.shape)

        def batch(part: slice) -> None:
            some = np.array(columns[..., part], float, order="C")
            solution[..., part] = _conjugate_gradients(self._top, some, tolerance)

        count = columns.shape[2]
        widest = int(np.clip(_NUMBERS_A_BATCH // len(right) // 4 * 4, 4, _COLUMNS_A_BATCH))
        map_batches(batch, count, min(widest, -(-count // _FEWEST_BATCHES)))
        return solution.reshape(right.shape)


class _Level:
    """The equations on one set of nodes. Vectors have shape (term, node, column)."""

    def __init__(self, energies: Sequence[Energy], curvature: Array, penalties: Array) -> None:
        self._energies = energies
        self._penalties = np.array(penalties, float)
        self.curvature = np.ascontiguousarray(curvature, float)
        term = np.arange(len(energies))
        stiffness = np.array([h * each.bound for h, each in zip(penalties, energies, strict=True)])
        self._ridge = _RIDGE * self.curvature[term, term].mean(axis=1, keepdims=True)
        self.blocks = self.curvature.copy()
        self.blocks[term, term] += stiffness + self._ridge
        self._inverse = _inverses(self.blocks)

        information = 1 / np.linalg.pinv(self.curvature.mean(axis=2), 0).diagonal()
        easy = (np.median(stiffness, axis=1) < _EASY * information).all()
        self._below: _Level | None = None
        self._direct: Cholesky | None = None
        if easy:
            return
        count = curvature.shape[2]
        if count <= _COARSEST or len(energies[0].nodes.coarser[0].points) > _STALLED * count:
            self._direct = self._factorised()
        else:
            coarser = [each.coarser for each in energies]
            self._below = _Level(coarser, self._coarse_curvature(), penalties)

    def times(self, x: Array) -> Array:
        out = self._roughness(x)
        _complete_product(self.curvature, self._penalties, x, out)
        return out

    def cycle(self, right: Array, start: Array | None = None) -> Array:
        """An approximate solution that is linear and symmetric in `right`, as CG needs."""
        if self._direct:
            return self._direct.solve(right.reshape(-1, right.shape[2])).reshape(right.shape)
        x = self._smooth(right, start)
        if not self._below:
            return x
        down, up = self._energies[0].transfers
        coarse = _each_term(down, right - self.times(x))
        # Twice, since interpolation by planes is only just good enough for second derivatives.
        x += _each_term(up, self._below.cycle(coarse, self._below.cycle(coarse)))
        return self._smooth(right, x)

    def _smooth(self, right: Array, start: Array | None) -> Array:
        """Chebyshev's polynomial of the fourth kind (Lottes 2023); it needs no lower bound."""
        x = np.zeros_like(right) if start is None else start
        step = np.zeros_like(right)
        for k in range(1, _DEGREE + 1):
            product = np.zeros_like(x) if start is None and k == 1 else self.times(x)
            memory = (2 * k - 3) / (2 * k + 1)
            gain = (8 * k - 4) / (2 * k + 1)
            _relax(self._inverse, right, product, memory, gain, step, x)
        return x

    def _roughness(self, x: Array) -> Array:
        parts = [kernels.product(e.rows, part) for e, part in zip(self._energies, x, strict=True)]
        return parts[0][None] if len(parts) == 1 else np.stack(parts)

    def _coarse_curvature(self) -> Array:
        """Lumped at the nodes, so that it stays a block a node and bounds the exact one."""
        size = abs(self._energies[0].nodes.coarser[1])
        flat = self.curvature.reshape(-1, size.shape[0]) * size.sum(axis=1)
        return (flat @ size).reshape(*self.curvature.shape[:2], -1)

    def _factorised(self) -> Cholesky:
        blocks = [[sparse.diags_array(entry) for entry in row] for row in self.curvature]
        for t, (h, energy) in enumerate(zip(self._penalties, self._energies, strict=True)):
            ridge = self._ridge[t] + _ROUNDING * h * energy.bound
            blocks[t][t] = blocks[t][t] + h * energy.matrix + sparse.diags_array(ridge)
        matrix = sparse.block_array(blocks, format="csr")
        profile = Profile(abs(matrix) + abs(matrix).T)
        store = np.zeros(profile.size)
        places, entries = profile.locate(matrix)
        store[places] = entries
        return Cholesky(profile, store)


def _conjugate_gradients(level: _Level, residual: Array, tolerance: float) -> Array:
    solution = np.zeros_like(residual)
    direction = level.cycle(residual)
    size = _dot(residual, direction)
    gains = [np.zeros_like(size)]
    for _ in range(_MOST_STEPS):
        product = level.times(direction)
        bend = _dot(direction, product)
        length = np.divide(size, bend, out=np.zeros_like(size), where=bend > 0)
        _advance(length, direction, product, solution, residual)
        # What the last steps gained estimates the error that is left (Hestenes and Stiefel 1952).
        gains.append(gains[-1] + length * size)
        recent = gains[-1] - gains[-2 - len(gains) // 5]
        if (recent <= tolerance**2 * gains[-1]).all():
            return solution
        preconditioned = level.cycle(residual)
        size, last = _dot(residual, preconditioned), size
        direction *= np.divide(size, last, out=np.zeros_like(size), where=last > 0)
        direction += preconditioned
    raise NotConvergedError(f"its equations were not solved in {_MOST_STEPS} steps")


def _inverses(blocks: Array) -> Array:
    if len(blocks) == 1:
        return 1 / blocks
    return np.ascontiguousarray(np.linalg.inv(blocks.T).T)


def _each_term(rows: kernels.Rows, x: Array) -> Array:
    return np.stack([kernels.product(rows, part) for part in x])


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("tjb,tjb->b", first, second)


@kernels.kernel
def _complete_product(curvature: Array, penalties: Array, x: Array, out: Array) -> None:
    """Turn Dx into (hD + C)x."""
    for s in range(len(x)):
        flat = out[s].ravel()
        flat *= penalties[s]
        for t in range(len(x)):
            _add_scaled(curvature[s, t], 1.0, x[t], out[s])


@kernels.kernel
def _relax(
    inverse: Array, right: Array, product: Array, memory: float, gain: float, step: Array, x: Array
) -> None:
    """One step of the smoother; `product` is overwritten."""
    residual = product.ravel()
    wanted = right.ravel()
    moves = step.ravel()
    for i in range(len(residual)):
        residual[i] = wanted[i] - residual[i]
        moves[i] *= memory
    for s in range(len(x)):
        for t in range(len(x)):
            _add_scaled(inverse[s, t], gain, product[t], step[s])
    values = x.ravel()
    values += moves


@kernels.kernel
def _add_scaled(by_node: Array, gain: float, x: Array, out: Array) -> None:
    nodes, columns = x.shape
    if columns == 1:  # so that the loop over nodes vectorises
        for j in range(nodes):
            out[j, 0] += gain * by_node[j] * x[j, 0]
        return
    for j in range(nodes):
        factor = gain * by_node[j]
        for b in range(columns):
            out[j, b] += factor * x[j, b]


@kernels.kernel
def _advance(length: Array, direction: Array, product: Array, x: Array, residual: Array) -> None:
    terms, nodes, columns = x.shape
    for t in range(terms):
        for j in range(nodes):
            for b in range(columns):
                x[t, j, b] += length[b] * direction[t, j, b]
                residual[t, j, b] -= length[b] * product[t, j, b]
