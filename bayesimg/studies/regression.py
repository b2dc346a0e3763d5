"""The simulation design of Yu et al. (2021, section 5.2)."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesimg._errors import check_count, check_positive
from bayesimg.geometry.images import Images, stack_of
from bayesimg.studies.unit_square import unit_square


def simulate_regression(
    n_subjects: int = 50,
    eigenvalues: tuple[float, float] = (0.1, 0.02),
    sigma: float = 1.0,
    *,
    mask: ArrayLike | None = None,
    seed: int = 0,
) -> tuple[Images, pd.DataFrame, xr.DataArray]:
    """Images on the unit square from example 2 of Yu et al., for the formula ``"~ x1 + x2"``.

    Parameters
    ----------
    n_subjects : int
    eigenvalues : two numbers
        The variances of the two smooth subject effects.
    sigma : float
        The standard deviation of the noise.
    mask : 2-D boolean array, optional
        It also sets the resolution. By default an oval on 40 x 40 pixels.
    seed : int

    Returns
    -------
    images : Images
    table : pandas.DataFrame
        x1 and x2 are standard normal, correlated by 0.5 and cut off at 3.
    truth : xarray.DataArray
        The coefficient maps, shaped like a fit's `estimate`.
    """
    check_count("n_subjects", n_subjects, 1)
    spread = np.sqrt([check_positive("An eigenvalue", value, zero=True) for value in eigenvalues])
    x, y, mask, spacing = unit_square(mask)
    radius = (x - 0.5) ** 2 + (y - 0.5) ** 2
    truth = np.array([5 * radius, 1.5 * (y**3 - x**3), 2 - 2 * np.exp(-8 * radius)])
    components = [1.488 * (np.sin(np.pi * x) - 1.5), 1.939 * np.cos(2 * np.pi * y)]

    rng = np.random.default_rng(check_count("seed", seed, 0))
    mixing = np.linalg.cholesky([[1, 0.5], [0.5, 1]]).T
    covariates = np.clip(rng.normal(size=(n_subjects, 2)) @ mixing, -3, 3)
    values = truth[0] + np.tensordot(covariates, truth[1:], 1)
    values += np.tensordot(rng.normal(0, spread, (n_subjects, 2)), components, 1)
    values += rng.normal(0, check_positive("sigma", sigma, zero=True), values.shape)
    images = Images(values, mask, spacing=spacing)
    domain = stack_of(images).domain
    maps = domain.to_map(truth[:, images.mask], "truth", term=["Intercept", "x1", "x2"])
    return images, pd.DataFrame(covariates, columns=["x1", "x2"]), maps
