"""Whether the sites determine the part of a thin-plate spline that has no penalty."""

import numpy as np
import pandas as pd

from bayesimg._errors import InputError, listed
from freq.types import Array

_COLLINEAR = 1e-5  # of a covariate's spread; a copy in single precision differs by less
_CONSTANT = 1e-12  # a spread this far below a covariate's size is rounding


def check_polynomials(monomials: Array, order: int, dim: int) -> None:
    strength = np.linalg.svd(monomials, compute_uv=False)
    if strength[-1] < 1e-7 * strength[0]:
        raise InputError(_degenerate(order, dim))


def check_covariates(monomials: Array, covariates: pd.DataFrame) -> None:
    """Each must vary in a way that neither the polynomials nor the earlier ones do."""
    if covariates.empty:
        return
    linear = covariates.to_numpy(float)
    spread = linear.std(axis=0)
    for name in covariates.columns[spread <= _CONSTANT * np.abs(linear).max(axis=0)]:
        raise InputError(
            f"Covariate {name!r} is the same in all rows. The surface has its own level, so leave "
            "it out."
        )
    standard = (linear - linear.mean(axis=0)) / (spread * np.sqrt(len(linear)))
    flat, upper = np.linalg.qr(np.hstack([monomials, standard]))
    count = monomials.shape[1]
    for place in np.flatnonzero(np.abs(np.diag(upper)[count:]) < _COLLINEAR):
        before = slice(count + place)
        shares = np.linalg.solve(upper[before, before], upper[before, count + place])
        others = covariates.columns[:place][np.abs(shares[count:]) > _COLLINEAR]
        cause = listed(map(repr, others)) or "the coordinates, which the surface already holds"
        raise InputError(
            f"Covariate {covariates.columns[place]!r} is collinear with {cause}, so its "
            "coefficient is not determined. Leave it out."
        )
    alone = np.flatnonzero(np.square(flat).sum(axis=1) > 1 - _COLLINEAR**2)
    for row in alone[np.square(flat[alone, :count]).sum(axis=1) < 1 - _COLLINEAR]:
        name = covariates.columns[np.abs(flat[row, count:]).argmax()]
        raise InputError(
            f"The coefficient of {name!r} rests on row {covariates.index[row]} alone, so its error "
            "cannot be estimated. Leave out that row or the covariate, or merge categories."
        )


def _degenerate(order: int, dim: int) -> str:
    if order == 2:
        where = ": they lie on one line" if dim == 2 else ": they lie on one plane"
    else:
        where = f", or lie on one curve or surface of degree {order - 1}"
    return (
        f"The sites are collinear{where}, so they do not determine the polynomial part of the "
        "spline. Drop a coordinate that follows from the others, add sites, or give the "
        "coordinates comparable units."
    )
