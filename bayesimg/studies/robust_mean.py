"""The simulation design of Long et al. (section 6), as their tables were computed."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesimg._errors import InputError, check_choice, check_count
from bayesimg.geometry.images import Images, stack_of
from bayesimg.studies.unit_square import unit_square
from freq.types import Array

MEANS: dict[str, Callable[[Array, Array], Array]] = {
    "sine": lambda x, y: (
        3 * np.sin(5 * np.pi * (x + 0.22)) + 3 * np.sin(5 * np.pi * (y - 0.18)) + 4.8
    ),
    "cubic": lambda x, y: 3.2 * (y**3 - x**3) + 2.4,
    "quadratic": lambda x, y: 20 * ((x - 0.5) ** 2 + (y - 0.5) ** 2),
    "exponential": lambda x, y: 5 * np.exp(-15 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)) + 0.5,
}
CONTAMINATIONS = ("none", "stripes", "squares", "cauchy", "slash")


def simulate_mean(
    n_subjects: int = 100,
    mean: str = "sine",
    contamination: str = "stripes",
    rate: float = 0.1,
    *,
    mask: ArrayLike | None = None,
    seed: int = 0,
) -> tuple[Images, xr.DataArray]:
    """Images on the unit square from the design of Long et al., and their true mean.

    Each is the mean, two smooth subject effects, and noise of standard deviation 0.2.

    Parameters
    ----------
    n_subjects : int
    mean : {"sine", "cubic", "quadratic", "exponential"}
    contamination : {"none", "stripes", "squares", "cauchy", "slash"}
        Stripes and squares add U(10, 20) there to the first `rate` of the subjects. The others
        make the noise ``rate * heavy + (1 - rate) * normal``.
    rate : float
    mask : 2-D boolean array, optional
        It also sets the resolution. By default an oval like the paper's brain, on 40 x 40 pixels.
    seed : int

    Returns
    -------
    images : Images
    truth : xarray.DataArray
        Shaped like a fit's `estimate`.
    """
    check_count("n_subjects", n_subjects, 1)
    check_choice("mean", mean, MEANS)
    check_choice("contamination", contamination, CONTAMINATIONS)
    if not 0 <= rate <= 1:
        raise InputError(f"rate is a share between 0 and 1; got {rate!r}.")
    x, y, mask, spacing = unit_square(mask)

    rng = np.random.default_rng(check_count("seed", seed, 0))
    components = [0.988 * np.sin(np.pi * x) + 0.5, 2.157 * (np.cos(np.pi * y) - 0.039)]
    effects = np.tensordot(rng.normal(size=(n_subjects, 2)) * np.sqrt([0.5, 0.2]), components, 1)
    noise = rng.normal(0, 0.2, effects.shape)
    if contamination in ("stripes", "squares"):
        if contamination == "stripes":
            region = np.isin(np.rint(39 * x), (11, 23))
        else:
            region = np.any([np.maximum(abs(x - c), abs(y - c)) <= 0.05 for c in (0.35, 0.65)], 0)
        count = round(rate * n_subjects)
        noise[:count, region] = rng.uniform(10, 20, (count, region.sum()))
    elif contamination != "none":
        denominator = rng.normal if contamination == "cauchy" else rng.uniform
        heavy = 0.5 * rng.normal(size=noise.shape) / denominator(size=noise.shape)
        noise = rate * heavy + (1 - rate) * noise

    truth = MEANS[mean](x, y)
    images = Images(truth + effects + noise, mask, spacing=spacing)
    domain = stack_of(images).domain
    return images, domain.to_map(truth[images.mask][None], "truth", term=["Intercept"])
