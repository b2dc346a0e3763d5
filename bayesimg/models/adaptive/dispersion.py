"""How a fit shows the dispersion of its counts. Other data have none, and show nothing."""

import numpy as np
import xarray as xr

from bayesimg.geometry.domain import Domain
from bayesimg.models.adaptive.solution import AdaptiveSolution
from freq.types import Array


def maps(solution: AdaptiveSolution, voxels: Array, domain: Domain) -> dict[str, xr.DataArray]:
    if solution.dispersion is None:
        return {}
    return {"dispersion": domain.to_map(solution.dispersion[voxels], "dispersion")}


def summary(solution: AdaptiveSolution, voxels: Array) -> dict[str, str]:
    if solution.dispersion is None:
        return {}
    low, median, high = np.nanquantile(solution.dispersion[voxels], [0.25, 0.5, 0.75])
    taken = "each voxel's" if solution.settings.quasi else "1, unless dispersion='estimated'"
    return {
        "dispersion": f"median {median:.3g}, quartiles {low:.3g} and {high:.3g}; "
        f"the likelihood takes {taken}"
    }


def sentence(solution: AdaptiveSolution, voxels: Array) -> str:
    if solution.dispersion is None or not solution.settings.quasi:
        return ""
    return (
        " Each voxel's quasi-likelihood had its own dispersion, estimated from the Pearson "
        f"residuals (median {np.nanmedian(solution.dispersion[voxels]):.3g})."
    )
