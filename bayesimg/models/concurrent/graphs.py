"""The graphs of a concurrent regression."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from bayesimg.models.concurrent.hierarchical import LassoHierarchy
from bayesimg.models.concurrent.solution import ConcurrentSolution
from bayesimg.sampling.map_basis import MapBasis, TermBasis
from bayesimg.sampling.student import StudentT
from freq.scales import mad
from freq.types import Array

if TYPE_CHECKING:
    import pymc as pm

# Up to here one sparse product is quicker, to compile and to run, than one for each level and axis.
_FEW_CELLS = 1024
_FEW_ENTRIES = 50_000


class WaveletMaps(MapBasis):
    """The coefficients are those of the standardised maps, and the maps in the images' units."""

    def __init__(self, solution: ConcurrentSolution) -> None:
        self._solution = solution
        mode = solution.mode.coefficients
        part = TermBasis(None, sparse.eye_array(mode[0].size, format="csr"), mode[0].size, None)
        # Of the normal prior that has the variance of the lasso's.
        precision = np.full(len(mode), 0.5 / _laplace_scale(solution, solution.sigma) ** 2)
        super().__init__(solution.terms, [part] * len(mode), mode, precision)

    @cached_property
    def values(self) -> Any:
        solution = self._solution
        one = solution.basis.matrix()[solution.pixels] / solution.basis.cell
        return sparse.kron(sparse.csr_array(solution.to_units), one, "csr")

    @property
    def offset(self) -> Array:
        return self._solution.in_units(self._solution.baseline[0][None]).ravel()

    @property
    def _pixels(self) -> int:
        return len(self._solution.pixels)

    def _maps(self, theta: Any) -> Any:
        return _in_units(self._solution, _standardised(self._solution, theta))


def concurrent_graph(
    solution: ConcurrentSolution,
    *,
    hierarchical: bool,
    horseshoe: bool,
    sigma: float | None,
    priors: Mapping[str, Any] | None,
    student: StudentT | None,
) -> pm.Model:
    import pymc as pm

    from bayesimg.models.concurrent.horseshoe import Horseshoe
    from bayesimg.sampling.variables import floats, new_graph

    basis = solution.basis
    used = solution.design[0] > 0
    _, rows, columns = np.nonzero(used)
    cells = rows // basis.cell * basis.cells[1] + columns // basis.cell
    design = solution.design[:, used]
    values = solution.values[used]
    coords = WaveletMaps(solution).coords | {"observation": range(len(values))}
    with new_graph(coords) as graph:
        if horseshoe:
            noise, theta = Horseshoe(solution, priors, hierarchical).register()
        elif hierarchical:
            noise, theta = _hierarchical_lasso(solution, priors)
        else:
            noise = None
            theta = _lasso(solution, _laplace_scale(solution, sigma or solution.sigma))
        noise = sigma if noise is None else noise
        maps = _standardised(solution, theta)
        pm.Deterministic("beta", _in_units(solution, maps), dims=("term", "pixel"))
        mu = (design * maps[:, cells]).sum(axis=0)
        if student is None:
            each = pm.Normal.dist(*floats(mu, solution.sigma if noise is None else noise))
        else:
            each = student.dist(mu, _spread(solution, design, values, cells), noise)
        graph.register_rv(each, "y", observed=values, dims=("observation",))
    return graph


def _spread(solution: ConcurrentSolution, design: Array, values: Array, cells: Array) -> float:
    """The residuals' robust standard deviation; each coefficient kept takes a degree of freedom."""
    mode = solution.mode.coefficients
    maps = solution.standardised(mode[None]).reshape(len(design), -1)
    spread = mad(values - (design * maps[:, cells]).sum(axis=0))
    spare = len(values) - np.count_nonzero(mode)
    return spread * np.sqrt(len(values) / spare) if spread and spare > 0 else solution.sigma


def _laplace_scale(solution: ConcurrentSolution, sigma: float) -> float:
    return 2 * sigma**2 / solution.choice[0]


def _lasso(solution: ConcurrentSolution, scale: Any) -> Any:
    import pymc as pm

    from bayesimg.sampling.variables import started

    mode = solution.mode.coefficients.ravel()
    return started(pm.Laplace, "theta", 0, scale, start=mode, dims="coefficient")


def _hierarchical_lasso(
    solution: ConcurrentSolution, priors: Mapping[str, Any] | None
) -> tuple[Any, Any]:
    """Add sigma, the scales and the coefficients to the PyMC model in context."""
    import pymc as pm

    hierarchy = LassoHierarchy(solution, priors)
    pm.modelcontext(None).add_coord("level", hierarchy.levels)
    sigma = hierarchy.priors.register("sigma")
    scale = hierarchy.priors.register("scale", ("term", "level"), start=hierarchy.fitted_scales)
    return sigma, _lasso(solution, scale[:, solution.basis.level.ravel()].flatten())


def _standardised(solution: ConcurrentSolution, theta: Any) -> Any:
    """The PyTensor form of the solution's method, shape (term, cell)."""
    from bayesimg.sampling.products import sparse_dot, wavelet_maps

    basis = solution.basis
    shape = solution.mode.coefficients.shape
    if np.prod(basis.cells) <= _FEW_CELLS and (matrix := basis.matrix()).nnz <= _FEW_ENTRIES:
        maps = sparse_dot(matrix, theta.reshape((shape[0], -1)))
    else:
        maps = wavelet_maps(basis.steps, theta.reshape(shape), shape)
    return maps / basis.cell + solution.baseline[0].reshape(shape[0], -1)


def _in_units(solution: ConcurrentSolution, maps: Any) -> Any:
    pixels = maps[:, solution.pixels]
    return (solution.to_units[..., None] * pixels).sum(axis=1) + solution.offsets[:, None]
