"""The Student-t likelihood that any model's graph can take in place of its own."""

from typing import Any

import numpy as np
from scipy import special

from bayesimg._errors import InputError, check_choice, check_positive
from bayesimg.sampling.priors import Priors

_USUAL_NU = 4.0  # the fewest degrees of freedom at which the variance is still moderate


class StudentT:
    """With `nu` degrees of freedom: a number, a distribution without a name, or None."""

    def __init__(self, nu: Any) -> None:
        self._prior = None
        self._nu = _USUAL_NU
        if hasattr(nu, "owner"):
            self._prior = Priors({"nu": (np.array(_USUAL_NU), 1.0)}, {"nu": nu})
        elif nu is not None:
            self._nu = check_positive("nu", nu)

    def parameters(self, spread: Any, scale: Any = None) -> tuple[Any, Any]:
        """The degrees of freedom and the scale; a prior is added to the PyMC model in context.

        Unless the `scale` is given, half of the errors are as small as under a normal distribution
        whose standard deviation is `spread`, whatever nu is.
        """
        nu = np.float64(self._nu) if self._prior is None else self._prior.register("nu")
        if scale is not None:
            return nu, scale
        quartile = special.stdtrit(nu, 0.75) if self._prior is None else _upper_quartile(nu)
        return nu, spread * (special.ndtri(0.75) / quartile)

    def dist(self, mu: Any, spread: Any, scale: Any = None, root: Any = 1.0) -> Any:
        """The scale is that of a value whose precision weight has a `root` of 1."""
        import pymc as pm

        from bayesimg.sampling.variables import floats

        nu, scale = floats(*self.parameters(spread, scale))
        return pm.StudentT.dist(nu, mu=mu, sigma=scale / root)


def _upper_quartile(nu: Any) -> Any:
    """By its series in 1 / nu, which has a gradient, and is within 0.5% from nu = 1."""
    z = special.ndtri(0.75)
    first = (z**3 + z) / 4
    second = (5 * z**5 + 16 * z**3 + 3 * z) / 96
    third = (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384
    return z + (first + (second + third / nu) / nu) / nu


def check_likelihood(likelihood: str | None, nu: Any) -> StudentT | None:
    """None stands for the model's own likelihood."""
    if likelihood is not None:
        check_choice("likelihood", likelihood, ("student-t",))
        return StudentT(nu)
    if nu is not None:
        raise InputError("nu goes with likelihood='student-t'. Add that, or leave nu out.")
    return None
