"""The graphs of a concurrent regression."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from bayesimg.bases.wavelet import WaveletBasis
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
        mode = solution.coefficients
        part = TermBasis(None, sparse.eye_array(mode[0].size, format="csr"), mode[0].size, None)
        # Of the normal prior that has the variance of the lasso's.
        precision = 0.5 / np.median(solution.laplace_scales(solution.sigma), axis=(1, 2)) ** 2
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
            scales = solution.laplace_scales(sigma or solution.sigma)
            theta = _lasso(solution, scales.ravel() if solution.costs else scales.flat[0])
        noise = sigma if noise is None else noise
        maps = _standardised(solution, theta)
        pm.Deterministic("beta", _in_units(solution, maps), dims=("term", "pixel"))
        mu = (design * maps[:, cells]).sum(axis=0)
        if solution.costs:
            mu += _field(solution, sigma or solution.sigma)[cells]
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


def _lasso(solution: ConcurrentSolution, scale: Any) -> Any:
    import pymc as pm

    from bayesimg.sampling.variables import started

    mode = solution.coefficients.ravel()
    return started(pm.Laplace, "theta", 0, scale, start=mode, dims="coefficient")


def _field(solution: ConcurrentSolution, sigma: float) -> Any:
    """Add the correlated part of the noise to the PyMC model in context; gives it on the cells."""
    import pymc as pm

    from bayesimg.sampling.variables import started

    pm.modelcontext(None).add_coord("wavelet", range(solution.field.size))
    spread = solution.field_sd(sigma)
    field = started(pm.Normal, "field", 0, spread, start=solution.field, dims="wavelet")
    return _synthesised(solution.basis, field, 1)[0]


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
    terms = len(solution.terms)
    return _synthesised(solution.basis, theta, terms) + solution.baseline[0].reshape(terms, -1)


def _synthesised(basis: WaveletBasis, coefficients: Any, terms: int) -> Any:
    from bayesimg.sampling.products import sparse_dot, wavelet_maps

    shape = (terms, *basis.shape)
    if np.prod(basis.cells) <= _FEW_CELLS and (matrix := basis.matrix()).nnz <= _FEW_ENTRIES:
        return sparse_dot(matrix, coefficients.reshape((terms, -1))) / basis.cell
    return wavelet_maps(basis.steps, coefficients.reshape(shape), shape) / basis.cell


def _in_units(solution: ConcurrentSolution, maps: Any) -> Any:
    pixels = maps[:, solution.pixels]
    return (solution.to_units[..., None] * pixels).sum(axis=1) + solution.offsets[:, None]
