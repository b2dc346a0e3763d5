"""Each pixel's Wald test, and its correction by a formula."""

import numpy as np

from bayesimg._errors import InputError
from bayesimg.geometry import geodesics, neighbours
from bayesimg.geometry.domain import Domain
from bayesimg.methods.testing.corrections import WaldField
from bayesimg.methods.testing.question import Wald
from freq.inference import multiplicity, random_fields
from freq.types import Array


def wald_field(wald: Wald, domain: Domain, rank: int, side: int) -> WaldField:
    """Of the pixels that have a statistic."""
    tested = np.isfinite(wald.statistic)
    f = multiplicity.as_f(wald.statistic[tested], rank, wald.subjects[tested])
    p = multiplicity.uncorrected(*f)
    if wald.least_p is not None:
        raised = wald.least_p[tested] > p
        p[raised] = wald.least_p[tested][raised]
        f[0][raised] = multiplicity.f_of(p[raised], *f[1:])
    if side:
        p = np.where(wald.signs[tested] == side, p / 2, 1 - p / 2)
    return WaldField(f, p, 0.5 if side else 1.0, lambda: _curvatures(wald, domain))


def _curvatures(wald: Wald, domain: Domain) -> Array:
    if domain.locations is not None and domain.triangles is None:
        raise InputError("Random-field theory needs a grid or a surface. Use 'sign-flip'.")
    pulls = wald.influence()
    white = np.linalg.solve(np.linalg.cholesky(pulls @ pulls.mT), pulls)
    unit = white.reshape(len(white), -1) / np.sqrt(pulls.shape[1])
    length = random_fields.residual_length(unit.astype(np.float32))
    mask = domain.subset(wald.known).mask
    numbers = neighbours.numbered(mask)
    # Pixels whose smoothness is unknown count as independent of all others.
    apart = np.array([np.isfinite(wald.statistic).sum() - mask.sum(), 0, 0, 0])
    if domain.triangles is None:
        return apart + random_fields.grid_curvatures(numbers, length)
    cells = (numbers[geodesics.edges(domain.triangles)], numbers[domain.triangles])
    return apart + random_fields.surface_curvatures(int(mask.sum()), *cells, length)
